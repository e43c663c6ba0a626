from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import fastsurv as fs
from tests.support import assert_same_fit, r_dataset

POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)


def curved(n=1500):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.uniform(0.3, 4, (n, 4)), columns=["bowl", "logged", "line", "noise"])
    data["logged"] = np.exp(data.logged + 0.3 * data.bowl) / 10
    eta = 1 / data.bowl + 0.1 * data.bowl**2 + 0.6 * np.log(data.logged) + 0.3 * data.line
    time = rng.exponential(size=n) * np.exp(-eta)
    return data.assign(time=time, status=rng.random(n) < 0.8, group=rng.choice(list("abc"), n))


def plain_deviance(data, forms):
    columns = []
    for name, powers in forms.items():
        x = data[name].to_numpy(float)
        for k, power in enumerate(powers):
            column = x**power if power else np.log(x)
            columns.append(column * np.log(x) if power in powers[:k] else column)
    return -2 * fs.coxph_arrays(data.time, data.status, np.column_stack(columns)).loglik


def plain_procedure(data, names, level):
    """Royston and Sauerbrei's algorithm, with every model fitted from scratch."""
    deviance = partial(plain_deviance, data)
    forms, before = dict.fromkeys(names, (1,)), None
    order = sorted(names, key=lambda name: -deviance(forms | {name: ()}))
    while forms != before:
        before = dict(forms)
        for name in order:

            def best(choices, name=name):
                return min((deviance(forms | {name: powers}), powers) for powers in choices)

            least, forms[name] = best((p, q) for p in POWERS for q in POWERS if p <= q)
            for choices, df in (([()], 4), ([(1,)], 3), ([(p,) for p in POWERS], 2)):
                simpler, powers = best(choices)
                if chi2.sf(simpler - least, df) > level:
                    forms[name] = powers
                    break
    return forms, deviance(forms)


def test_several_covariates_against_the_plain_procedure():
    data, names = curved(), ["bowl", "logged", "line", "noise"]
    found = fs.fractional_polynomials(
        f"Surv(time, status) ~ {' + '.join(names)}", data, p_remove=0.05
    )
    forms, deviance = plain_procedure(data, names, 0.05)
    assert found.powers == forms
    assert [len(powers) for powers in forms.values()] == [2, 1, 1, 0]
    assert found.converged
    assert -2 * found.fit.loglik == pytest.approx(deviance, abs=1e-7)
    assert_same_fit(found.fit, fs.coxph(found.fit.formula, data))
    assert found.summary().query("term == 'bowl'").df[:3].tolist() == [4, 3, 2]


def test_real_counts_are_shifted_by_one():
    data = r_dataset("gbsg").eval("time = rfstime")
    found = fs.fractional_polynomials("Surv(time, status) ~ age + nodes + pgr", data, p_remove=0.05)
    forms, deviance = plain_procedure(data.eval("pgr = pgr + 1"), ["age", "nodes", "pgr"], 0.05)
    assert found.powers == forms
    assert -2 * found.fit.loglik == pytest.approx(deviance, abs=1e-7)
    assert "pgr + 1)" in found.fit.formula


@pytest.mark.parametrize("power", [-0.5, 0, 1, 2])
@pytest.mark.parametrize("term", ["bowl", "I(bowl - 2)", "{bowl * 1e6}", "I((1 - bowl) * 1e-90)"])
def test_the_formula_spells_the_model_that_was_tested(term, power):
    data = curved(200)
    data.loc[::9, "line"] = np.nan
    formula = f"Surv(time, status) ~ {term} + line + group"
    for degree in (1, 2):
        found = fs.fractional_polynomials(
            formula, data, terms={term: degree}, powers=[power] if power != 1 else [1, 3], p_curve=1
        )
        chosen = found.summary().query("chosen")
        assert found.fit.loglik == pytest.approx(chosen.loglik.item(), abs=1e-7)


def test_units_do_not_matter():
    data, formula = curved(300), "Surv(time, status) ~ bowl + strata(group)"
    tables = [
        fs.fractional_polynomials(formula, data.assign(bowl=data.bowl * unit)).candidates()
        for unit in (1, 3e-120, 7e120)
    ]
    assert len(tables[0]) == 1 + 8 + 36
    for table in tables[1:]:
        np.testing.assert_allclose(table.loglik, tables[0].loglik, rtol=1e-10)


def test_which_terms_are_curved_or_dropped():
    data = curved(400).assign(five=lambda d: np.ceil(d.noise * 1.25), two=lambda d: d.line > 2)
    formula = "Surv(time, status) ~ bowl + five + two + group + logged * line"
    found = fs.fractional_polynomials(formula, data)
    degrees = found.candidates().groupby("term").powers.agg(lambda forms: max(map(len, forms)))
    assert degrees.to_dict() == {"bowl": 2, "five": 1}
    found = fs.fractional_polynomials(formula, data, p_remove=1e-4, keep="two")
    assert found.powers["group"] == ()
    assert {"two", "logged", "line"} <= set(found.fit.terms)
    assert found.summary().query("term == 'group'").df.iloc[0] == 2
    assert "bowl: degree 2" in str(found)
    for term, reason in (("two", "2 distinct"), ("group", "not a single"), ("line", "interaction")):
        with pytest.raises(fs.OptionError, match=reason):
            fs.fractional_polynomials(formula, data, terms=term)


def test_warnings_and_bad_options():
    data, formula = curved(400), "Surv(time, status) ~ bowl + logged"
    with pytest.warns(fs.ConvergenceWarning, match="still changing"):
        assert not fs.fractional_polynomials(formula, data, max_cycles=1).converged
    with pytest.warns(fs.InferenceWarning, match="likelihood-ratio"):
        assert fs.fractional_polynomials(formula, data, robust=True, degree=1).fit.robust
    for options in ({"degree": 3}, {"powers": [1]}, {"powers": 2}, {"p_curve": 0}):
        with pytest.raises(fs.OptionError, match=next(iter(options))):
            fs.fractional_polynomials(formula, data, **options)
    with pytest.raises(fs.OptionError, match="no numeric term"):
        fs.fractional_polynomials("Surv(time, status) ~ group", data)
