"""A stratum in which nobody reached one of the states."""

import numpy as np
import pytest

import fastsurv as fs

DATA = {
    "id": [1, 1, 2, 2, 3, 4, 5, 6, 7],
    "site": list("AAAAAABBB"),
    "time": [2, 6, 3, 9, 4, 8, 3, 5, 9],
    "to": ["ill", "dead", "ill", "censored", "dead", "censored", "dead", "dead", "censored"],
}


def test_its_chance_there_is_zero():
    fit = fs.multistate_coxph("Surv(time, to) ~ strata(site)", DATA, subject="id")
    got = fit.predict_states({"site": ["B", "A"]}, [6], method="product-limit")
    np.testing.assert_allclose(got.probability[:, 0], [[1 / 3, 2 / 3, 0], [1 / 4, 1 / 2, 1 / 4]])
    np.testing.assert_allclose(got.se[0, 0], np.sqrt([2 / 27, 2 / 27, 0]))
    assert fit.predict_states({"site": "B"}).times.tolist() == [3, 5, 9]
    for site, state in (("B", "ill"), ("C", "entry")):
        with pytest.raises(fs.DataError, match="not present in the fitted data"):
            fit.predict_states({"site": site}, [6], start_state=state)
