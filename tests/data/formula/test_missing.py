"""Dropping rows in silence must not change who is studied."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import assert_close

ROW = np.arange(90)
DATA = pd.DataFrame({"time": ROW * 37 % 91 + 1, "why": ROW % 3, "x": ROW * 13 % 17 / 4, "id": ROW})
DATA = DATA.assign(status=(DATA.why > 0) * 1, arm=ROW % 2)


def from_blocks(analysis):
    def analyse(formula, data, folder):
        data.to_parquet(folder / "data.parquet", row_group_size=10)
        return analysis(formula, folder / "data.parquet", memory_limit="1MB")

    return analyse


ANALYSES = {
    "coxph": ("status", lambda f, d, _: fs.coxph(f, d)),
    "kaplan_meier": ("status", lambda f, d, _: fs.kaplan_meier(f, d)),
    "aft": ("status", lambda f, d, _: fs.aft(f, d)),
    "stepwise": ("status", lambda f, d, _: fs.stepwise(f, d)),
    "coxph in blocks": ("status", from_blocks(fs.coxph)),
    "logrank in blocks": ("status", from_blocks(fs.logrank)),
    "fine_gray": ("why", lambda f, d, _: fs.fine_gray(f, d)),
    "cause_specific": ("why", lambda f, d, _: fs.cause_specific(f, d)),
    "incidence": ("why", lambda f, d, _: fs.cumulative_incidence(f, d)),
}


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize(
    ("column", "lost", "message"),
    [
        ("time", DATA.status == 0, "Every row that is or may be censored .* in 'time'"),
        (None, DATA.status == 0, "Every row that is or may be censored"),
        ("arm", ROW % 5 < 3, r"Most of the rows, 60%, .* in 'arm'"),
    ],
)
def test_a_warning_says_who_was_lost(name, column, lost, message, tmp_path):
    event, analyse = ANALYSES[name]
    data = DATA.assign(**{column or event: DATA[column or event].mask(lost)})
    with pytest.warns(fs.DataWarning, match=message) as caught:
        analyse(f"Surv(time, {event}) ~ arm", data, tmp_path)
    assert len(caught) == 1
    analyse(f"Surv(time, {event}) ~ arm", DATA.assign(arm=DATA.arm.mask(ROW % 5 < 2)), tmp_path)


@pytest.mark.parametrize("name", [name for name in ANALYSES if ANALYSES[name][0] == "status"])
def test_every_event_dropped(name, tmp_path):
    data = DATA.assign(time=DATA.time.mask(DATA.status == 1))
    with pytest.warns(fs.DataWarning, match="Every row with an event"), pytest.raises(fs.DataError):
        ANALYSES[name][1]("Surv(time, status) ~ arm", data, tmp_path)


def test_one_cause_dropped():
    data = DATA.assign(x=DATA.x.mask(DATA.why == 2))
    with pytest.warns(fs.DataWarning, match="Every row that ends in 2 .* in 'x'"):
        fs.fine_gray("Surv(time, why) ~ x", data)


def test_the_report_names_the_expression_that_was_missing():
    data = DATA.assign(a=DATA.x.mask(ROW % 2 == 0), b=DATA.x.mask((ROW % 2 == 1) | (ROW < 4)))
    fit = fs.coxph("Surv(time, status) ~ where(arm, a, b)", data)
    assert "Dropped 2 rows with a missing value (where(arm, a, b): 2)" in str(fit)
    assert np.flatnonzero(np.isnan(fit.predict(data))).tolist() == [0, 2]


SPLIT = DATA.assign(
    to_death=DATA.time.where(DATA.status == 1), to_contact=DATA.time.where(DATA.status == 0)
)
CHOSEN = "where(status, to_death, to_contact)"


@pytest.mark.parametrize(
    "analyse",
    [
        lambda t: fs.recurrent_coxph(f"Surv({t}, status) ~ x", SPLIT, subject="id").coef,
        lambda t: fs.multistate_coxph(f"Surv({t}, why) ~ x", SPLIT, subject="id").coef,
        lambda t: fs.fine_gray(f"Surv({t}, why) ~ x", SPLIT).coef,
        lambda t: fs.ipcw_coxph(f"Surv({t}, status) ~ x", SPLIT, censoring="arm").coef,
        lambda t: fs.aft(f"Surv({t}, status, type='left') ~ x", SPLIT).coef,
        lambda t: fs.turnbull(f"Surv({t}, to_death, type='interval2') ~ 1", SPLIT).at(40).survival,
        lambda t: fs.split_follow_up(f"Surv({t}, status)", SPLIT, [40]).start,
        lambda t: fs.coxph(f"Surv({t}, status) ~ x", SPLIT).concordance(SPLIT).estimate,
        lambda t: fs.coxph(f"Surv({t}, status) ~ x", SPLIT).predict(SPLIT, kind="expected"),
    ],
)
def test_a_blank_that_is_not_chosen_does_no_harm(analyse):
    assert_close(analyse(CHOSEN), analyse("time"), 1e-12)


def test_a_search_keeps_the_rows_of_its_largest_model():
    data = DATA.assign(a=DATA.x.mask(ROW % 2 == 0), b=DATA.x.mask((ROW % 2 == 1) | (ROW < 4)))
    chosen = fs.stepwise("Surv(time, status) ~ arm + where(arm, a, b)", data, keep="arm")
    assert (chosen.fit.names, chosen.fit.n) == (["arm"], 88)


def test_columns_named_like_constants_stay_columns(tmp_path):
    data = DATA.rename(columns={"time": "T", "x": "NA", "arm": "F"})
    fs.coxph("Surv(T, status) ~ log(NA + 1) + I(status * 0 == F)", data).save(tmp_path / "fit.json")
    expected = fs.coxph("Surv(time, status) ~ log(x + 1) + I(arm == 0)", DATA)
    assert_close(fs.load(tmp_path / "fit.json").predict(data), expected.predict(), 1e-12)


def test_a_value_after_in_that_no_row_has():
    data = DATA.assign(stage=DATA.why.map({0: "I", 1: "II", 2: "III"}))
    with pytest.warns(fs.DataWarning, match="no value 'IV'"):
        curves = fs.kaplan_meier("Surv(time) ~ I(stage %in% c('III', 'IV'))", data)
    assert curves.groups.n.tolist() == [60, 30]
    with pytest.raises(fs.FormulaError, match="no value 'iii'"):
        fs.kaplan_meier("Surv(time) ~ I(stage %in% 'iii')", data)


@pytest.mark.parametrize("levels", [[10, 20, 30], ["a", "b", "c"]])
def test_a_factors_places_are_those_of_the_fit(levels):
    data = DATA.assign(dose=pd.Categorical.from_codes(ROW * 7 % 11 % 3, levels))
    fit = fs.coxph("Surv(time, status) ~ as.numeric(dose)", data)
    assert_close(fit.predict({"dose": levels[1:]}, reference="zero"), fit.coef * [2, 3], 1e-12)


@pytest.mark.parametrize(
    "term",
    ["factor(arm, labels=c('a', 'b'))", "as.numeric(factor(arm))", "relevel(factor(arm), 2)"],
)
def test_places_that_r_would_sort_in_another_way(term):
    with pytest.warns(fs.DataWarning, match="'Treated', 'placebo'. In most locales"):
        fs.coxph(f"Surv(time, status) ~ {term}", DATA.assign(arm=["placebo", "Treated"] * 45))


def test_the_first_listed_level_of_an_event_is_censoring():
    formula = "Surv(time, factor(why, 0:2, c('alive', 'cancer', 'other'))) ~ 1"
    assert fs.cumulative_incidence(formula, DATA).causes == ["cancer", "other"]
    with pytest.raises(fs.OptionError, match="would mean censored in R"):
        fs.cumulative_incidence("Surv(time, factor(why, levels=c(2, 0, 1))) ~ 1", DATA)
