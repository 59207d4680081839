# CPU seconds that energy::dcov.test takes for some replicates at each level.
# Arguments: a CSV of (log radius, angle), largest radius first; replicates; null draws.
arguments <- commandArgs(trailingOnly = TRUE)
polar <- as.matrix(read.csv(arguments[1], header = FALSE))
suppressMessages(library(energy))
used <- system.time(
  for (level in seq(0.01, 0.3, length.out = 150)) {
    for (replicate in seq_len(as.integer(arguments[2]))) {
      rows <- sample.int(floor(nrow(polar) * level), round(500 * level), replace = TRUE)
      dcov.test(polar[rows, 1], polar[rows, 2], R = as.integer(arguments[3]))
    }
  }
)
cat(used[["user.self"]] + used[["sys.self"]])
