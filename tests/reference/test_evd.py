"""Compare our estimates with those of R's evd, on two classic data sets. Run with -s to see the figures."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailpipe
from benchmarks.study.rivals import bvtcplot_count
from tailpipe.estimates.tails import ParetoTail

SCRIPT = """
library(evd); pdf(NULL)
args <- commandArgs(TRUE); x <- read.csv(args[1]); k <- as.integer(args[2]); n <- nrow(x)
w <- seq(0, 1, 0.01); u <- 1 - k / n
frechet <- -1 / log(apply(x, 2, rank) / (n + 1))
fit <- fbvpot(frechet, rep(-1 / log(u), 2), model = "log", std.err = FALSE)
spectral <- bvtcplot(x, spectral = TRUE)
pareto <- lapply(x, function(v) { u <- sort(v, TRUE)[n %/% 10 + 1]; fpot((v - u) / sd(v), 0) })
found <- list(
  shape = sapply(pareto, function(f) fitted(f)[["shape"]]),
  shape_se = sapply(pareto, function(f) f$std.err[["shape"]]),
  scale = sapply(pareto, function(f) fitted(f)[["scale"]]) * sapply(x, sd),
  pot = abvnonpar(w, frechet, method = "pot", k = k, kmar = c(-1 / log(u), 1), rev = TRUE),
  chi = chiplot(x, nq = 2, qlim = c(u, u), which = 1, trunc = FALSE)$chi[1, ],
  logistic = 2 - 2^fitted(fit)[["dep"]], k0 = spectral$k0, angles = spectral$x, cdf = spectral$y / 2)
cat("{", paste0('"', names(found), '": [', sapply(found, paste, collapse = ","), "]", collapse = ","), "}")
"""


@pytest.fixture(scope="module", params=["lossalae", "wavesurge"])
def case(request, tmp_path_factory):
    """Return a data set, our result for it, and evd's numbers at the level that we selected."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(evd)"], capture_output=True).returncode:
        pytest.skip("no R with evd")
    if request.param == "lossalae":
        file = tmp_path_factory.mktemp("evd") / "lossalae.csv"
        export = "write.csv(evd::lossalae, commandArgs(TRUE), row.names = FALSE)"
        subprocess.run(["Rscript", "-e", export, file], capture_output=True, check=True)
    else:  # it belongs to the package ismev, which Debian does not have
        file = request.getfixturevalue("shared") / "panels" / "wavesurge.csv"
    x = pd.read_csv(file)
    ours = tailpipe.select_threshold(x)
    command = ["Rscript", "-e", SCRIPT, file, str(int(ours["n_exceedances"]))]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    print(f"\n{request.param}: level {float(ours['selected_quantile']):.3f}, {int(ours['n_exceedances'])} exceedances")
    return x, ours, {name: np.array(values) for name, values in json.loads(printed).items()}


def test_chi_is_that_of_chiplot(case):
    _, ours, evd = case
    chi, level = float(ours["chi"]), float(ours["selected_quantile"])
    # chiplot shows 2 - log C(u, u) / log u, which has the same limit.
    converted = 2 - np.log(1 - 2 * level + chi * level) / np.log(1 - level)
    print(f"χ {chi:.3f}, as chiplot defines it {converted:.3f}; chiplot {evd['chi'][1]:.3f}")
    assert converted == pytest.approx(evd["chi"][1], abs=0.03)


def test_pickands_function_is_near_that_of_abvnonpar(case):
    _, ours, evd = case
    dependence = ours["pickands"].to_numpy()
    gap = np.abs(dependence - evd["pot"]).max()
    print(f"2 - 2A(½) {2 - 2 * dependence[50]:.3f}; abvnonpar {2 - 2 * evd['pot'][50]:.3f}; largest gap in A {gap:.4f}")
    print(f"χ of fbvpot's logistic fit {evd['logistic'][0]:.3f}")
    assert gap < 0.01


def test_angular_distribution_is_that_of_bvtcplot_at_its_own_threshold(case):
    x, _, evd = case
    k0 = int(evd["k0"][0])
    assert bvtcplot_count(x.to_numpy()) == k0
    # No path falls below so low a cutoff, so the last level is taken.
    ours = tailpipe.select_threshold(x, levels=(k0 / len(x) / 2, k0 / len(x), 10), n0=len(x) // 4, cutoff=1e-9)
    assert ours["n_exceedances"] == k0
    gap = np.abs(np.interp(evd["angles"], ours["angle"], ours["angular_cdf"]) - evd["cdf"])
    print(f"k0 {k0}: angular distribution functions differ by {gap.mean():.4f} on average, {gap.max():.4f} at most")
    assert gap.mean() < 0.01


def test_margins_are_those_of_fpot(case):
    x, ours, evd = case
    print(f"shapes {ours['tail_shape'].values.round(4)}; fpot {evd['shape'].round(4)}")
    np.testing.assert_allclose(ours["tail_shape"], evd["shape"], atol=1e-3)
    widths = (ours["tail_shape_upper"] - ours["tail_shape_lower"]) / (2 * 1.96 * evd["shape_se"])
    assert ((widths > 0.8) & (widths < 2)).all()  # fpot ignores clustering
    for name, values, scale, shape in zip(x, x.to_numpy().T, evd["scale"], evd["shape"], strict=True):
        margin = ParetoTail(values, np.argsort(-values))
        assert margin.scale == pytest.approx(scale, rel=2e-3)
        far = margin.threshold + stats.genpareto.isf(1e-3, shape, scale=scale)  # fpot's 1 in 10,000
        # Ours starts from the 25th largest value and averages over the fit's error, which fpot's leaves out.
        answer = tailpipe.chance(ours, {name: far})
        assert answer["lower"] < 1e-4 < answer["upper"]
        assert 0.5e-4 < answer["probability"] < 2e-4
