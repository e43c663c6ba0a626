"""The GPU against our own CPU backend. Skipped unless there is a device."""

import pytest

from fastsurv._cli import race
from fastsurv._models.cox.backends import checks
from fastsurv_kernels.gpu.device import NoDeviceError, list_cards


def test_gpu(results):
    try:
        card = list_cards()[0]
    except NoDeviceError as error:
        pytest.skip(str(error))
    for job, work in race.jobs(1_000_000):
        _, cpu, gpu, difference = race.race(job, work)
        assert difference <= checks.tolerance("bootstrap")
        figure = f"{cpu / gpu:.1f} ({cpu:.3g} s / {gpu:.3g} s)"
        results.figures.append((f"{job}: CPU time / time on {card.name}", figure, ""))
