"""What the plots hold."""

import io
import sys

import numpy as np
import pytest

import fastsurv as fs
from fastsurv._output.plots.curves import KINDS
from fastsurv._output.plots.steps import thin_steps
from tests.models.curves import oracle

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

BY_GROUP = "Surv(time, status) ~ group"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def fit():
    return fs.kaplan_meier(BY_GROUP, oracle.simulate(1, 80, n_groups=2))


def curves(ax):
    return [line for line in ax.lines if line.get_linestyle() != "None"]


def numbers(ax):
    return [text for text in ax.texts if text.get_ha() == "center"]


@pytest.mark.parametrize("kind", ["survival", "failure", "cumulative-hazard"])
def test_lines_bands_and_marks(fit, kind):
    ax, table = fit.plot(kind), fit.summary()
    values = table[["survival", "lower", "upper"]].to_numpy()
    if kind == "cumulative-hazard":
        values = fit.cumulative_hazard()[["cumulative_hazard", "lower", "upper"]].to_numpy()
    values = 1 - values if kind == "failure" else values
    for k in (0, 1):
        own, (line, marks) = (table.group == k).to_numpy(), ax.lines[2 * k : 2 * k + 2]
        points = np.column_stack([table.time, values[:, 0]])
        np.testing.assert_array_equal(line.get_xydata(), [[0, kind == "survival"], *points[own]])
        np.testing.assert_array_equal(marks.get_xydata(), points[own & (table.n_censor > 0)])
        limits = values[own][:-1, 1:]
        assert set(limits.ravel()) <= set(ax.collections[k].get_paths()[0].vertices[:, 1])


@pytest.mark.parametrize("own_axes", [False, True])
def test_numbers_at_risk_stand_under_their_ticks(fit, own_axes):
    given = pyplot.subplots()[1] if own_axes else None
    ax = fit.plot(ax=given, at_risk=[0, 4, 8])
    assert given is None or ax is given
    ax.set_xlim(0, 9)
    ax.figure.canvas.draw()
    assert [float(text.get_text()) for text in numbers(ax)] == fit.at_risk(
        [0, 4, 8]
    ).n_risk.tolist()
    label = ax.xaxis.label.get_window_extent()
    for text, tick in zip(numbers(ax), 2 * ax.get_xticklabels(), strict=True):
        box = text.get_window_extent()
        assert box.intervalx.mean() == pytest.approx(
            tick.get_window_extent().intervalx.mean(), abs=1
        )
        assert 0 <= box.y0 < box.y1 < label.y0


def test_a_second_plot_on_the_same_axes_adds_to_the_first(fit):
    pooled = fs.kaplan_meier("Surv(time, status) ~ 1", oracle.simulate(1, 80, n_groups=2))
    ax = pooled.plot(ax=fit.plot(), labels=["both"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1", "both"]
    assert len({line.get_color() for line in curves(ax)}) == 3
    assert len({(text.xy, text.xyann) for text in numbers(ax)}) == 3 * len(ax.get_xticks())


def test_those_who_enter_at_the_origin_are_counted_there():
    data = {"start": [0, 0, 1], "time": [2, 3, 4], "status": [1, 0, 1]}
    ax = fs.kaplan_meier("Surv(start, time, status) ~ 1", data).plot(at_risk=[0, 1, 2])
    assert [text.get_text() for text in numbers(ax)] == ["2", "2", "3"]


def test_labels_stay_text():
    names = np.array(["_low $5 to $10", r"$\broken{$"])
    data = oracle.simulate(1, n_groups=2).assign(group=lambda rows: names[rows.group])
    ax, file = fs.kaplan_meier(BY_GROUP, data).plot(), io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    for name in names:
        assert file.getvalue().count(f">{name}</text>") == 2


@pytest.mark.parametrize("kind", KINDS)
def test_groups_with_nothing_to_show(kind):
    data = {"time": [0, 0, 3, 1, 2], "status": [1, 1, 0, 1, 1], "group": list("aabcc")}
    ax = fs.kaplan_meier(BY_GROUP, data).plot(kind, bands=True)
    ax.figure.canvas.draw()
    assert len(curves(ax)) == 3


def test_large_plots_are_small_and_true():
    fit = fs.kaplan_meier(BY_GROUP, oracle.simulate(0, 200_000, (), None, n_groups=1))
    ax, table = fit.plot(), fit.summary()
    x, y = curves(ax)[0].get_data()
    assert len(x) < 2000
    assert len(ax.lines[1].get_xdata()) <= 121
    assert np.abs(y[np.searchsorted(x, table.time, "right") - 1] - table.survival).max() < 1e-3


def test_thinning_noise_keeps_its_peaks():
    x, y = np.arange(200_000.0), np.random.default_rng(0).random(200_000)
    y[[777, 150_001]] = 3, -2
    kept = thin_steps(x, y)
    assert len(kept) < 5000
    assert {0, 777, 150_001, 199_999} <= set(kept.tolist())


def test_life_table(myeloma):
    table = fs.life_table("Surv(time, status) ~ 1", myeloma, [0, 24, 48, 96])
    rows = table.summary()
    for kind, last in (("survival", rows.survival_end), ("hazard", rows.hazard)):
        x, y = table.plot(kind).lines[0].get_data()
        assert (x.tolist(), y.tolist()) == ([0, 24, 48, 96], [*rows[kind], last.iloc[-1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "cdf"}, "kind must be"),
        ({"ax": "left"}, "ax must be"),
        ({"labels": ["one"]}, "labels must be a list of 2"),
        ({"colors": ["red", "rouge"]}, "'rouge'"),
        ({"at_risk": []}, "at_risk must hold"),
        ({"kind": "log-log", "at_risk": True}, "no table"),
        ({"bandwidth": 2}, "only for"),
    ],
)
def test_bad_options_leave_no_figure_open(fit, options, message):
    with pytest.raises(fs.OptionError, match=message):
        fit.plot(**options)
    assert not pyplot.get_fignums()


def test_without_matplotlib(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "fastsurv\[plot\]"'):
        fit.plot()
