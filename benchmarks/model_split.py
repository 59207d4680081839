"""The models that the analytic path and the balanced rule were tuned on, and those held out from both.

The split was fixed before anything was tuned. Keep it so, and keep the order, from which the seeds follow.
"""

TUNING = [
    "known-threshold",
    "logistic:gamma=0.8",
    "logistic:gamma=0.5",
    "logistic:gamma=0.3",
    "t-copula:nu=4,rho=0.6",
    "t-copula:nu=2,rho=0",
    "logistic-mixture",
]
HELD_OUT = ["husler-reiss", "asymmetric-logistic", "dirichlet", "gaussian-mixture", "gaussian-copula"]
