"""What the evening's digest says of the FTSE's worst days, and how many lines it prints a year.

The limits of a broad move are chosen on TUNING_YEARS alone, and those of a count of pairs on simulated panels with
TUNING_SEEDS. The digest is judged on HELD_OUT_YEARS and HELD_OUT_SEEDS. The rival announces a day whose median return
is below a fixed limit, which is tuned on the same years to print as many lines.
"""

TUNING_YEARS, HELD_OUT_YEARS = range(2011, 2016), range(1993, 2011)
TUNING_SEEDS, HELD_OUT_SEEDS = range(100), range(1000, 1100)
