"""A saved model keeps the columns that it was fitted with, though its formula now means others."""

import pytest

import fastsurv as fs
from tests.support import FIXTURES, assert_close


@pytest.mark.parametrize(
    ("name", "survival"),
    [
        # What release 0.1.0 predicted, having ignored "- 1" and base=2.
        ("ignored-intercept-1", [0.7951386827447345, 0.6751982595901532, 0.7285765229671483]),
        ("ignored-base-1", [0.7376513623912031, 0.6142287221348136, 0.7548483368518342]),
        # R's survreg.
        ("no-intercept-1", [0.754595912789, 0.675213357430, 0.658198944018]),
    ],
)
def test_predictions_are_those_of_the_fit(myeloma, name, survival):
    model = fs.load(FIXTURES / "saved" / f"{name}.json")
    rows = myeloma.assign(stage=myeloma.patient % 3 + 1)[:3]
    assert_close(model.predict_survival(rows, [15]).survival.ravel(), survival, 1e-10)
