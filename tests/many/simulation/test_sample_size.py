import numpy as np
import pytest

import fastsurv as fs
from tests.support import textbook


def test_printed_example():
    """Collett's Examples 15.1 and 15.2."""
    assert round(fs.sample_size(0.57, power=0.9).events_unrounded) == 133
    size = fs.sample_size(0.57, events=140, survival=[[0.70, 0.57, 0.45], [0.82, 0.73, 0.63]])
    assert (size.events, size.patients) == (140, 400)
    assert "Patients: 400" in str(size)


def test_table_15_1():
    for key, expected in textbook("tab15.1")[1].items():
        sizes = [
            fs.sample_size(np.e, power=p, alpha=float(key[8:])) for p in (0.8, 0.9, 0.95, 0.99)
        ]
        assert [size.events_unrounded / 4 for size in sizes] == pytest.approx(expected, rel=1e-9)


def test_examples_15_1_to_15_3():
    expected = textbook("ex15.1")[1]
    deaths = [fs.sample_size(ratio, power=0.9).events_unrounded for ratio in (0.57, 0.78)]
    assert deaths == pytest.approx([expected["deaths"], expected["deaths_from_median"]], rel=1e-9)
    assert fs.sample_size(0.57, power=0.9, method="freedman").events_unrounded == pytest.approx(
        140.0743489
    )
    designs = [[0.76, 0.65, 0.54], [0.76, 0.65, 0.50], [1.00, 0.82, 0.79]]
    sizes = [fs.sample_size(0.57, events=140, survival=[mean, mean]) for mean in designs]
    expected = textbook("ex15.2")[1]
    assert [size.event_probability for size in sizes] == pytest.approx(
        expected["probability_of_death"]
    )
    assert [size.patients_unrounded for size in sizes] == pytest.approx(expected["patients"])
    size = fs.sample_size(np.log(0.73) / np.log(0.57), events=140, survival=0.57)
    assert size.patients == textbook("ex15.3")[1]["patients"]


@pytest.mark.parametrize("method", ["schoenfeld", "freedman"])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_power_inverts_sample_size(method, alternative):
    design = {
        "method": method,
        "alternative": alternative,
        "allocation": 0.3,
        "alpha": 0.01,
        "survival": 0.4,
    }
    size = fs.sample_size(0.6, power=0.85, **design)
    assert fs.power(0.6, patients=size.patients_unrounded, **design) == pytest.approx(0.85)
    assert (
        fs.power(0.6, events=size.events - 1, **design)
        < 0.85
        < fs.power(0.6, events=size.events, **design)
    )


def test_freedman_with_unequal_arms():
    """His formula for φ patients in the new arm to each control."""
    phi, ratio, c = 2, 0.6, 7.848879734
    expected = c * (1 + phi * ratio) ** 2 / (phi * (1 - ratio) ** 2)
    assert fs.sample_size(
        ratio, allocation=2 / 3, method="freedman"
    ).events_unrounded == pytest.approx(expected)


@pytest.mark.parametrize(("ratio", "allocation"), [(0.75, 0.5), (0.8, 2 / 3), (1.25, 0.3)])
@pytest.mark.parametrize("method", ["schoenfeld", "freedman"])
def test_against_simulation(ratio, allocation, method):
    """The formulas are approximations, good to a few points of power."""
    design = {"allocation": allocation, "accrual": 18, "follow_up": 12}
    size = fs.sample_size(ratio, median=20, method=method, **design)
    curve = fs.sample_size(ratio, survival=lambda t: 0.5 ** (t / 20), method=method, **design)
    assert curve.patients == size.patients
    study = fs.simulation_study(
        size.patients,
        [np.log(ratio)],
        covariates=allocation,
        rate=np.log(2) / 20,
        accrual=18,
        follow_up=12,
        n_replicates=3000,
        rng=0,
    )
    assert study.n_events.mean() == pytest.approx(size.events_unrounded, rel=0.005)
    assert study.summary().power.iloc[0] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hazard_ratio": 1}, "must differ from 1"),
        ({"alternative": "greater"}, "direction"),
        ({"power": 90}, "power must lie"),
        ({"power": 0.9, "events": 5}, "not both"),
        ({"median": 3}, "needs follow_up"),
        ({"survival": 0.5, "accrual": 3}, "only they use it"),
        ({"survival": [0.3, 0.5, 0.7]}, "cannot rise"),
        ({"survival": 1}, "nobody has the event"),
        ({"survival": 0.5, "event_probability": 0.5}, "only one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fs.OptionError, match=message):
        fs.sample_size(**{"hazard_ratio": 0.7} | options)
