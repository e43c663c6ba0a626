import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing.data import recorded
from tests.support import r_dataset


def infections():
    data = r_dataset("cgd").sample(frac=1, random_state=0)
    return data.assign(x=(data.treat != "placebo").astype(int))


@pytest.mark.parametrize("response", ["tstop", "tstart, tstop"])
@pytest.mark.parametrize("model", ["andersen-gill", "pwp-total", "pwp-gap"])
def test_models(model, response):
    formula = f"Surv({response}, status) ~ x + age"
    fit = fs.recurrent_coxph(formula, infections(), subject="id", model=model)
    assert_allclose([fit.coef, fit.se], list(recorded("recurrent")[model].values()), rtol=1e-7)


def test_wei_lin_weissfeld():
    stacked, expected = r_dataset("bladder"), list(recorded("recurrent")["wlw"].values())
    events = stacked.drop_duplicates(["id", "stop", "event"])
    fit = fs.recurrent_coxph("Surv(stop, event) ~ rx + size", events, subject="id", model="wlw")
    assert_allclose([fit.coef, fit.se], expected, rtol=1e-7)

    wide = stacked.pivot(index=["id", "rx", "size"], columns="enum", values=["stop", "event"])
    wide = wide.set_axis([f"{name}{k}" for name, k in wide.columns], axis=1).reset_index()
    responses = {k: f"Surv(stop{k}, event{k})" for k in "1234"}
    fit = fs.marginal_coxph(responses, "rx + size", wide, shared=["rx", "size"])
    assert_allclose([fit.coef, fit.se], expected, rtol=1e-7)


def test_mean_cumulative():
    table = fs.mean_cumulative("Surv(tstop, status) ~ x", infections(), subject="id").at([100, 300])
    assert_allclose(
        [table["mean"], table.se], list(recorded("recurrent")["mean"].values()), rtol=1e-10
    )
