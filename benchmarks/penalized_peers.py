"""The peers for lasso paths. Each timed function returns coefficients (penalties, p).

Both stop early when the deviance levels off, unless glmnet is given its penalties.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.peers import matrix
from benchmarks.r_session import RSession
from benchmarks.workloads import Columns

Timed = Callable[[], np.ndarray]


def glmnet(r: RSession, data: Columns, penalties: np.ndarray) -> Timed:
    X = matrix(data)
    for name, values in {"X": X, "time": data["time"], "status": data["status"]}.items():
        r.assign(name, values)
    r.assign("penalties", penalties)
    r.numbers("{suppressMessages(library(glmnet)); y <- Surv(time, status); 0}")
    fit = "fit <- glmnet(X, y, family = 'cox', lambda = penalties)"
    # Only the nonzero values go through the pipe.
    call = (
        f"{{{fit}; b <- fit$beta; c(ncol(b), b@i + nrow(b) * rep(1:ncol(b) - 1, diff(b@p)), b@x)}}"
    )

    def run() -> np.ndarray:
        numbers = r.numbers(call)
        coef, (places, values) = np.zeros((int(numbers[0]), X.shape[1])), numbers[1:].reshape(2, -1)
        coef.flat[places.astype(int)] = values
        return coef

    return run


def scikit_survival(data: Columns, penalties: np.ndarray) -> Timed:
    """Its own `normalize` is not glmnet's, so it gets standardised columns, outside the timing."""
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    X, y = matrix(data), Surv.from_arrays(data["status"] == 1, data["time"])
    standardised, spread = np.asfortranarray((X - X.mean(axis=0)) / X.std(axis=0)), X.std(axis=0)
    model = CoxnetSurvivalAnalysis(alphas=penalties, l1_ratio=1.0)
    return lambda: model.fit(standardised, y).coef_.T / spread
