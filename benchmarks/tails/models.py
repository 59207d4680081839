"""The models that the fitted tail was tuned on, and the families that were held out from all its tuning.

The split was fixed before anything was tuned. Keep it so. Tuning uses the seeds from 0, and the reports those from 1,000.
"""

import numpy as np

import tailpipe

SIZES = (1500, 5000, 20_000)
TUNING = [
    "known-threshold",
    "known-threshold:level=0.08",
    "logistic:gamma=0.3",
    "logistic:gamma=0.5",
    "logistic:gamma=0.8",
    "logistic:gamma=0.6,dim=3",
    "logistic-mixture",
    "t-copula:nu=4,rho=0.6",
    "t-copula:nu=2,rho=0",
    "t-copula:nu=3,rho=0.85",
    "t-copula:nu=10,rho=0.4",
    "max-autoregressive",
]
HELD_OUT = [
    "husler-reiss",
    "husler-reiss:spread=0.35",
    "husler-reiss:spread=1.4",
    "asymmetric-logistic",
    "asymmetric-logistic:gamma=0.25,first=0.6,second=0.7",
    "dirichlet",
    "dirichlet:alpha=0.3,beta=0.3",
    "gaussian-mixture",
    "gaussian-copula",
    "autocorrelated",
    "serial husler-reiss",
    "serial dirichlet",
]
ASYMPTOTICALLY_INDEPENDENT = ["gaussian-copula"]
SERIAL = ["max-autoregressive", "autocorrelated", "serial husler-reiss", "serial dirichlet"]


def model_of(spec):
    return tailpipe.simulate.model(spec.removeprefix("serial "))


def sample(spec, n, seed):
    """A "serial" model is max-autoregressive: each value is at least 0.6 of the last. That keeps its limit."""
    x = model_of(spec).sample(n, n * 10**4 + seed)
    if spec.startswith("serial "):
        for row in range(1, n):
            x[row] = np.maximum(0.6 * x[row - 1], 0.4 * x[row])
    return x
