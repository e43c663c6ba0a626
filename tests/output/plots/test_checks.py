"""What the plots of a Cox fit draw."""

import io

import matplotlib as mpl
import numpy as np
import pytest

import fastsurv as fs
from fastsurv._analyses.checks.cox_residuals import KINDS
from fastsurv._output.plots.residuals import smooth
from tests.support import assert_close, fit_data, pitfall, simulate


@pytest.fixture(autouse=True)
def no_display():
    mpl.use("agg")
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def fit(myeloma):
    table = myeloma.rename(columns={"bun": "$b^{$"})
    return fs.coxph("Surv(time, status) ~ hb + `$b^{$` + C(sex)", table)


def svg(ax):
    content = io.BytesIO()
    ax.figure.savefig(content, format="svg")
    return content.getvalue()


def test_forest(fit):
    ax = fit.plot(method="profile")
    assert_close(
        np.array(ax.collections[0].get_segments())[:, :, 0],
        np.exp(fit.confint(method="profile")),
        1e-12,
    )
    assert svg(ax)
    assert [text.get_text() for text in fit.plot("sex", labels=["Female"]).get_yticklabels()] == [
        "Female"
    ]
    with pytest.warns(fs.InfiniteCoefficientWarning):
        infinite = fs.coxph("Surv(time, status) ~ age + carrier", pitfall("separation")[0])
    assert np.isfinite(infinite.plot().get_xlim()).all()


@pytest.mark.parametrize("kind", KINDS)
def test_residuals(fit, myeloma, kind):
    ax = fit.plot_residuals(kind, "hb", coefficient="sex")
    if kind != "cox-snell":
        values = fit.residuals(kind).reshape(48, -1)[:, -1]
        assert_close(
            ax.lines[1].get_xydata(),
            np.column_stack([myeloma.hb, values])[np.isfinite(values)],
            1e-12,
        )


def test_the_smoother_is_least_squares_on_a_natural_spline():
    x = np.random.default_rng(0).exponential(size=99)
    line = smooth(x, 2 * x - 1, np.ones(99))
    assert_close(line.y, 2 * line.x - 1, 1e-10)
    means = smooth(np.array([0.0, 0, 0, 1]), np.array([1.0, 2, 6, 7]), np.ones(4))
    assert_close(means, [[0, 1], [3, 7], [1 / 3, 1]], 1e-12)


def test_schoenfeld(fit):
    residuals = fit.residuals("scaled-schoenfeld")[:, 0]
    points = fit.plot_schoenfeld("hb").lines[0].get_ydata()
    assert_close(np.sort(points), np.sort(residuals[np.isfinite(residuals)]), 1e-12)
    with pytest.raises(fs.OptionError, match="Name one coefficient"):
        fit.plot_schoenfeld()


def test_curves_and_paths(myeloma):
    fit = fs.coxph("Surv(time, status) ~ hb + C(sex)", myeloma)
    curves = fit.adjusted_survival(myeloma, by="sex")
    ax = curves.plot()
    assert_close(ax.lines[1].get_ydata(), [1, *curves.survival[1]], 0)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1", "2"]
    path = fs.coxnet("Surv(time, status) ~ hb + bun + age", myeloma, folds=4, rng=0, n_penalties=9)
    assert_close(path.plot().lines[1].get_ydata(), path.coef[:, 1] * myeloma.bun.std(ddof=0), 1e-9)
    assert_close(path.plot("deviance").lines[0].get_ydata(), path.cv_deviance, 0)


def test_plots_of_many_rows_stay_small():
    fit = fit_data(simulate(0, n=100_000, grid=None))
    for ax in (
        fit.plot_residuals(),
        fit.plot_schoenfeld("x0"),
        fit.predict_survival(np.zeros(3)).plot(),
    ):
        assert len(svg(ax)) < 1_000_000
