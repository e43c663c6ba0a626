"""Every family through every ability, as docs/families.md lays them out."""

import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastsurv as fs
from tests.analyses.validation import oracle
from tests.api.families import FAMILIES, TIMES, curves, fitted, resample


def coefficients(family, fit, data, **_):
    assert len(fit.names) == len(set(fit.names)) == np.size(fit.coef) >= 3
    assert isinstance(fit.summary(), pd.DataFrame)
    assert 3 < len(repr(fit).splitlines()) < 45
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def standard_errors(family, fit, data, **_):
    if not hasattr(fit, "se"):
        raise fs.OptionError
    assert_allclose(fit.summary()[["coef", "se"]].T, [fit.coef, np.sqrt(fit.cov.diagonal())])
    assert_allclose(fit.confint().mean(axis=1), fit.coef)
    assert fit.contrast({fit.names[-1]: 2}).se == pytest.approx(2 * fit.se[-1])
    term, names = list(fit.terms.items())[-1]
    assert [label.get_text() for label in fit.plot(term).get_yticklabels()] == names


def saving(family, fit, data, folder, run):
    new = family.table(2)
    fit.save(folder / "model.json")
    loaded = fs.load(folder / "model.json")
    assert (type(loaded), repr(loaded), loaded.names) == (type(fit), repr(fit), fit.names)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.predict_linear(new), fit.predict_linear(new))
    pd.testing.assert_frame_equal(loaded.brier_score(TIMES, new), fit.brier_score(TIMES, new))
    assert loaded.concordance(new) == fit.concordance(new)
    # Its errors are robust, which takes the rows.
    lacking = family.column == "multi-state"
    with pytest.warns(fs.InferenceWarning, match="lacks the rows") if lacking else nullcontext():
        theirs, chance = curves(loaded, new[:9])
    assert_allclose(chance, curves(fit, new[:9])[1], rtol=1e-12)
    if not lacking:
        assert_allclose(theirs.se, curves(fit, new[:9])[0].se, rtol=1e-10)
    for needy in (loaded.concordance, lambda: fs.bootstrap(loaded)):
        with pytest.raises(fs.OptionError, match=r"needs the fit's rows.*loaded from a file"):
            needy()
    loaded.save(folder / "again.json")
    assert (folder / "again.json").read_bytes() == (folder / "model.json").read_bytes()

    labels = [f"{k:03}" for k in range(9)]
    new[:9].assign(patient=labels).to_csv(folder / "new.csv", index=False)
    command = "predict", folder / "model.json", folder / "new.csv", "--id", "patient"
    record = json.loads(run(*command, "--times", "4,9", "--json").out)
    name = next(name for name in ("survival", "incidence", "probability") if name in record)
    assert_allclose(np.array(record[name], float), getattr(theirs, name), rtol=1e-12)
    assert record["id"] == labels
    assert run(*command, "--output", folder / "out.csv").status == 0
    table = pd.read_csv(folder / "out.csv", dtype={"patient": str})
    assert_allclose(table.linear, fit.predict_linear(new[:9]).linear, rtol=1e-12)
    assert list(table.patient) == [labels[row - 1] for row in table.row]


def bootstrap(family, fit, data, folder, **_):
    options = {"n_resamples": 3, "rng": 1}
    boot = fs.bootstrap(fit, **options, checkpoint=folder / "run")
    assert list(boot.summary(method="normal").index) == fit.names
    for k, replicate in enumerate(boot.replicates):
        again = family.fit(resample(data, boot, k, family.unit))
        assert_allclose(replicate, np.ravel(again.coef), atol=2e-5)
    resumed = fs.bootstrap(fit, n_resamples=3, checkpoint=folder / "run")
    assert_array_equal(resumed.replicates, boot.replicates)
    with Pickling(2) as pool:
        assert_array_equal(fs.bootstrap(fit, **options, executor=pool).replicates, boot.replicates)
    with pytest.raises(fs.OptionError, match="another run"):
        fs.bootstrap(family.fit(family.table(2)), **options, checkpoint=folder / "run")


class Pickling(ThreadPoolExecutor):
    """Sends work as a pool of processes would, without the time that one takes to start."""

    def submit(self, *work):
        return super().submit(*pickle.loads(pickle.dumps(work)))


def outcomes(family, data):
    """The rows to predict for, and their times and endings."""
    data = data.dropna()
    if family.column == "multi-state":
        last = data.groupby("id").last()
        return data.groupby("id").first(), last.time.to_numpy(), 1 * (last.to == "dead").to_numpy()
    ending = data.cause if "cause" in family.response else data.status
    return data, data.time.to_numpy(), ending.to_numpy()


def concordance(family, fit, data, **_):
    assert fit.concordance().estimate == pytest.approx(fit.concordance(data).estimate, rel=1e-12)
    assert fit.concordance().se == pytest.approx(fit.concordance(data).se, rel=1e-10)
    new = family.table(2)
    rows, time, ending = outcomes(family, new)
    risk = curves(fit, rows, [9.0])[1][:, 0]
    for method in ("harrell", "uno"):
        expected = oracle.concordance(time, ending, risk, rows.w.to_numpy(), method == "uno", 9)
        found = fit.concordance(new, method=method, tau=9, weights="w")
        assert found.estimate == pytest.approx(expected, rel=1e-12)


def brier_score(family, fit, data, **_):
    assert_allclose(fit.brier_score(TIMES), fit.brier_score(TIMES, data), rtol=1e-10)
    new = family.table(2)
    rows, time, ending = outcomes(family, new)
    expected = [
        oracle.brier(time, ending, (ending == 1) & (time <= at), chance, rows.w.to_numpy(), at)
        for at, chance in zip(TIMES, curves(fit, rows)[1].T, strict=True)
    ]
    assert_allclose(fit.brier_score(TIMES, new, weights="w").brier, expected, rtol=1e-10)


def likelihood_ratios(family, fit, data, **_):
    data = data.dropna()
    without_x, without_arm = family.fit(data, "arm"), family.fit(data, "x")
    table = fs.compare(without_arm, whole := family.fit(data))
    gains = [2 * (whole.loglik - each.loglik) for each in (without_x, without_arm)]
    assert_allclose(
        table.iloc[1][["statistic", "df"]].tolist(), [gains[1], whole.df - without_arm.df]
    )
    assert_allclose(fit.drop1().statistic[1:], gains, rtol=1e-6)
    assert list(fit.drop1().n_coef) == [whole.df, without_x.df, without_arm.df]
    assert_allclose(fit.anova().loglik[1:], [without_arm.loglik, whole.loglik], rtol=1e-9)
    with pytest.raises(fs.DataError, match="not nested"):
        fs.compare(without_x, without_arm)
    later = data.assign(**{name: 2 * data[name] for name in ("start", "time") if name in data})
    with pytest.raises(fs.DataError, match="differ in their times"):
        fs.compare(without_arm, family.fit(later))


def wald_tables(family, fit, data, **_):
    if not hasattr(fit, "drop1"):
        raise fs.OptionError
    tests = [fit.contrast([{name: 1} for name in names]) for names in fit.terms.values()]
    assert_allclose(fit.drop1(method="wald").statistic[1:], [t.statistic for t in tests], rtol=1e-7)
    smaller = family.fit(data, "x")
    first = smaller.contrast([{name: 1} for name in next(iter(smaller.terms.values()))]).statistic
    assert_allclose(fit.anova(method="wald").statistic[1:], [first, tests[1].statistic], rtol=1e-4)


def design(fit, rows):
    """(rows, parts, p) in the user's units. A part is a cause or a transition."""
    columns = {
        "(Intercept)": 1.0,
        "x": rows.x,
        "arm[T.b]": rows.arm == "b",
        "arm[T.c]": rows.arm == "c",
    }
    pieces = [name.partition(":")[::2] for name in fit.names]
    parts = list(dict.fromkeys(part for _, part in pieces))
    x = np.zeros((len(rows), len(parts), len(pieces)))
    for j, (name, part) in enumerate(pieces):
        x[:, parts.index(part), j] = columns[name]
    return x


def linear_predictors(family, fit, data, **_):
    rows = family.table(2).dropna()[:7]
    options = {} if family.column == "multi-state" else {"reference": "zero"}
    whole, terms = (fit.predict_linear(rows, by_term=flag, **options) for flag in (False, True))
    x, coef = design(fit, rows), np.ravel(fit.coef)
    assert_allclose(whole.linear, (x @ coef).ravel(), rtol=1e-9)
    of_arm = x * [name.startswith("arm") for name in fit.names]
    last = terms[terms.term.str.startswith("arm")]
    assert_allclose(last.linear, (of_arm @ coef).ravel(), rtol=1e-9, atol=1e-12)
    if hasattr(fit, "se"):
        for table, z in ((whole, x), (last, of_arm)):
            expected = np.sqrt(np.einsum("rki,ij,rkj->rk", z, fit.cov, z)).ravel()
            assert_allclose(table.se, expected, rtol=1e-7, atol=1e-12)
    if family.column != "multi-state":
        pd.testing.assert_frame_equal(fit.predict_linear(), fit.predict_linear(data), rtol=1e-10)
    if hasattr(fit, "predict"):
        assert_allclose(fit.predict(rows), fit.predict_linear(rows).linear, rtol=1e-12)


ABILITIES = {
    "`names`, `coef`, `summary()`, a report": coefficients,
    "`se`, `confint`, `contrast`": standard_errors,
    "`save`, `load`, `fastsurv predict`": saving,
    "`bootstrap`": bootstrap,
    "`concordance`": concordance,
    "`brier_score`": brier_score,
    "`compare`; `anova` and `drop1` by likelihood ratio": likelihood_ratios,
    "`anova` and `drop1` by Wald test": wald_tables,
    "`predict_linear`": linear_predictors,
}


def manual():
    text = (Path(__file__).parents[2] / "docs" / "families.md").read_text("utf-8")
    head, _, *rows = re.search(r"^\|.*?\n\n", text, re.S | re.M)[0].strip().splitlines()
    cells = [[cell.strip() for cell in row.split("|")[1:-1]] for row in (head, *rows)]
    return {row[0]: dict(zip(cells[0][1:], row[1:], strict=True)) for row in cells[1:]}


def test_the_manual_lists_just_these():
    assert list(manual()) == list(ABILITIES)
    assert set(manual()["`bootstrap`"]) == {family.column for family in FAMILIES.values()}


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("ability", ABILITIES, ids=[each.__name__ for each in ABILITIES.values()])
def test_every_family_has_every_ability_that_the_manual_gives_it(name, ability, tmp_path, run):
    family, (fit, data) = FAMILIES[name], fitted(name)
    able = manual()[ability][family.column].startswith("yes")
    with nullcontext() if able else pytest.raises(fs.OptionError):
        ABILITIES[ability](family, fit, data, folder=tmp_path, run=run)
