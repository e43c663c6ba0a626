"""The numbers at risk are right, and readable by their boxes on the canvas."""

import io
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs

pytest.importorskip("matplotlib").use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

_i = np.arange(60)
DATA = pd.DataFrame({"id": _i, "time": _i * 37 % 61 + 1, "status": (_i * 7 % 10 < 7) * 1})
DATA = DATA.assign(sex=np.where(_i * 5 % 7 < 3, "F", "M"), cause=DATA.status * (1 + (_i % 3 == 0)))
DATA = DATA.assign(many=100_000, stage=_i % 6, x=(_i * 13 % 17 - 8) / 4)
BY_SEX, CAUSES = "Surv(time, status) ~ sex", "Surv(time, cause) ~ sex"
LONG = ["Radiotherapy with concurrent cisplatin, then surgery", "Best supportive care alone"]
KINDS = {
    "kaplan-meier": lambda **o: fs.kaplan_meier(BY_SEX, DATA).plot(**o),
    "nelson-aalen": lambda **o: fs.nelson_aalen(BY_SEX, DATA).plot("cumulative-hazard", **o),
    "incidence": lambda **o: fs.cumulative_incidence(CAUSES, DATA).plot(1, **o),
    "both causes": lambda **o: fs.cumulative_incidence(CAUSES, DATA).plot(**o),
    "states": lambda **o: fs.state_probabilities(CAUSES, DATA, subject="id").plot(**o),
    "mean": lambda **o: fs.mean_cumulative(BY_SEX, DATA, subject="id").plot(**o),
    "life table": lambda **o: fs.life_table(BY_SEX, DATA, [0, 20, 40, 70]).plot(**o),
}


def large(**options):
    return fs.kaplan_meier(BY_SEX, DATA, frequency="many").plot(**options)


def words(ax):
    return [text.get_text() for text in ax.texts]


def columns(ax, draw=True):
    if draw:
        ax.figure.canvas.draw()
    return sorted({text.xy[0] for text in ax.texts if text.get_ha() == "center"})


def assert_readable(figure):
    figure.canvas.draw()
    texts = [(t, t.get_window_extent()) for ax in figure.axes for t in ax.texts if t.get_text()]
    others = [part for ax in figure.axes for part in (ax, ax.title, ax.xaxis.label, ax.yaxis.label)]
    others += [label for ax in figure.axes for label in ax.get_xticklabels()] + figure.texts
    others = [other.get_window_extent() for other in others]
    for (first, one), (second, other) in combinations(texts, 2):
        assert not one.overlaps(other), (first, second)
    for text, box in texts:
        assert figure.bbox.contains(*box.min), text
        assert figure.bbox.contains(*box.max), text
        for other in others:
            assert not (other.width and box.overlaps(other)), text
    assert all(len(columns(ax, False)) >= 2 for ax in figure.axes if ax.texts)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "labels",
    [["Women", "Men"], {"M": "Men", "F": "Women"}, pd.Series({"sex=M": "Men", "sex=F": "Women"})],
    ids=["list", "dict", "series"],
)
def test_every_kind_takes_labels_and_times(kind, labels):
    ax = KINDS[kind](labels=labels, colors={"M": "red"}, at_risk=[0, 20])
    women, men = ([str((own.time >= t).sum()) for t in (0, 20)] for _, own in DATA.groupby("sex"))
    assert words(ax) == ["Number at risk", "Women", *women, "Men", *men]
    assert ax.get_xticks().tolist() == [0, 20]
    assert ax.texts[4].get_color() == ax.get_legend().get_lines()[-1].get_color() == "red"
    assert ax.get_legend().get_texts()[-1].get_text().startswith("Men")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options",
    [{"labels": {"X": "a"}}, {"labels": ["a"]}, {"at_risk": "yes"}, {"at_risk": []}, {"bands": 2}],
    ids=str,
)
def test_every_kind_refuses_alike(kind, options):
    with pytest.raises(fs.OptionError):
        KINDS[kind](**options)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("life table", {"at_risk": [10]}),
        ("kaplan-meier", {"kind": "hazard", "censor_marks": True}),
        ("kaplan-meier", {"labels": {"F": "a", "sex=F": "b"}}),
        ("kaplan-meier", {"labels": {"a", "b"}}),
        ("kaplan-meier", {"labels": pd.Series({"F": "a", "m": "b"})}),
    ],
)
def test_what_cannot_be_obeyed_is_refused(kind, options):
    with pytest.raises(fs.OptionError):
        KINDS[kind](**options)


def test_a_stacked_plot_has_no_bands():
    with pytest.raises(fs.OptionError, match="no bands"):
        fs.cumulative_incidence("Surv(time, cause) ~ 1", DATA).plot(stacked=True, bands=True)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (list("abcd"), list("abcd")),
        ({1: "relapse", 2: "death"}, ["F, relapse", "F, death", "M, relapse", "M, death"]),
        ({("M", 2): "last"}, ["F, 1", "F, 2", "M, 1", "last"]),
        ({"M": "Men"}, ["F, 1", "F, 2", "Men, 1", "Men, 2"]),
    ],
)
def test_labels_for_groups_causes_or_curves(labels, expected):
    legend = KINDS["both causes"](labels=labels).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == expected


def test_a_series_with_other_labels_goes_by_position():
    assert words(large(labels=pd.Series(["a", "b"], [7, 3]), at_risk=[0]))[1::2] == ["a", "b"]
    with pytest.warns(fs.DataWarning, match="by position"):
        large(labels=pd.Series({"female": "a", "male": "b"}))
    rows = DATA.iloc[[1, 0]]
    ax = fs.coxph("Surv(time, status) ~ x", DATA).predict_survival(rows).plot(labels=rows.time)
    assert [line.get_label() for line in ax.lines] == ["38", "1"]


@pytest.mark.parametrize(
    ("layout", "shared"),
    [(None, False), (None, True), ("constrained", True), ("tight", False), ("once", False)],
)
def test_a_grid(layout, shared):
    options = {"sharex": shared, "sharey": shared, "layout": None if layout == "once" else layout}
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 8), **options)
    large(ax=axes[0, 0], labels=LONG)
    large(ax=axes[0, 1], labels=["Women", "Men"])
    KINDS["incidence"](ax=axes[1, 0], labels=LONG)
    fs.kaplan_meier("Surv(time, status) ~ stage", DATA).plot(ax=axes[1, 1])
    axes[1, 1].set(title="Two\nlines", xlabel="Months\nfrom diagnosis")
    if layout == "once":
        figure.tight_layout()
    assert_readable(figure)
    boxes = np.array([[ax.get_position().extents for ax in row] for row in axes])
    np.testing.assert_allclose(boxes[0, :, 0], boxes[1, :, 0])
    np.testing.assert_allclose(boxes[:, 0, 1], boxes[:, 1, 1])
    figure.set_size_inches(7, 7)
    assert_readable(figure)


def test_panels_that_share_an_axis_stay_in_line():
    figure, (ax, beside) = pyplot.subplots(1, 2, sharey=True)
    twin = large(ax=ax, labels=["Radiotherapy", "None"]).twinx()
    figure.supxlabel("Months")
    assert_readable(figure)
    assert ax.get_position().y0 > 0.2
    assert beside.get_position().y0 == pytest.approx(ax.get_position().y0)
    np.testing.assert_allclose(twin.get_position().extents, ax.get_position().extents)


def test_subfigures_and_insets():
    figure = pyplot.figure(figsize=(7, 8))
    for part in figure.subfigures(2):
        large(ax=part.subplots())
    assert_readable(figure)
    inset = large(ax=pyplot.subplots()[1].inset_axes((0.4, 0.5, 0.5, 0.4)))
    assert len(columns(inset)) > 1
    assert inset.get_position().height == pytest.approx(0.4 * 0.77)


@pytest.mark.parametrize("kind", ["kaplan-meier", "incidence", "mean"])
def test_columns_follow_later_curves_limits_and_ticks(kind):
    ax = KINDS[kind](ax=fs.kaplan_meier("Surv(time / 10, status) ~ 1", DATA).plot())
    assert_readable(ax.figure)
    assert columns(ax)[-1] >= 50
    ax.set_xlim(0, 8)
    assert len(columns(ax)) > 3
    assert columns(ax)[-1] == 8
    ax.set_xticks([1, 5])
    assert columns(ax) == [1, 5]
    assert words(ax)[1:4] == ["all", *(str((DATA.time >= t).sum()) for t in (10, 50))]


def test_a_later_curve_hides_no_earlier_one():
    ax = fs.kaplan_meier(BY_SEX, DATA, start_time=20).plot(ax=large())
    fs.turnbull(BY_SEX, DATA).plot(ax=ax)
    assert ax.get_xlim()[0] == 0
    assert len({line.get_color() for line in ax.lines}) == 6
    assert_readable(ax.figure)


def test_crowded_times_are_thinned_until_there_is_room():
    ax = large(at_risk=range(0, 60, 3))
    assert_readable(ax.figure)
    assert set(columns(ax)) < set(range(0, 60, 3))
    ax.figure.set_size_inches(20, 5)
    assert columns(ax) == list(range(0, 60, 3))


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_saving_and_copying_move_nothing(layout):
    figure, axes = pyplot.subplots(2, figsize=(6, 8), layout=layout)
    for ax in axes:
        large(ax=ax, labels=["Women", "Men"], at_risk=[0, 30, 60])
    assert_readable(figure)
    before = words(axes[0]), axes[0].get_position().extents
    for options in ({"format": "pdf"}, {"dpi": 40, "bbox_inches": "tight"}):
        figure.savefig(io.BytesIO(), **options)
    figure = pickle.loads(pickle.dumps(figure))
    assert_readable(figure)
    assert words(figure.axes[0]) == before[0]
    np.testing.assert_allclose(figure.axes[0].get_position().extents, before[1], atol=0.01)


def test_cleared_axes_start_again():
    ax = pyplot.subplots()[1]
    place = ax.get_position().extents
    large(ax=ax).clear()
    ax.figure.canvas.draw()
    np.testing.assert_allclose(ax.get_position().extents, place)
    assert words(KINDS["mean"](ax=ax, at_risk=[0])) == ["Number at risk", "F", "26", "M", "34"]
