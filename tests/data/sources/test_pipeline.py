import time
import weakref

import numpy as np
import pytest

import fastsurv as fs
from fastsurv._data.sources.pipeline import run_in_order
from fastsurv_kernels.runtime.threads import run_tasks


@pytest.fixture(autouse=True)
def three_threads():
    before = fs.get_num_threads()
    fs.set_num_threads(3)
    yield
    fs.set_num_threads(before)


def test_results_come_in_order_with_few_blocks_open():
    opened, accepted = [], []

    def work(number):
        block = np.zeros(2)
        opened.append(weakref.ref(block))
        run_tasks(block.__getitem__, 2)
        time.sleep(number % 3 / 1000)
        return number

    def accept(number):
        assert sum(block() is not None for block in opened) <= 3
        accepted.append(number)

    run_in_order(work, iter(range(60)), accept, 3)
    assert accepted == list(range(60))


@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_an_error_stops_the_run(kind):
    accepted = []

    def work(number):
        time.sleep(0.02 * (number == 4))
        if number == 4 or (number > 4 and kind is ValueError):
            raise kind(number)
        return number

    with pytest.raises(kind, match="4"):
        run_in_order(work, iter(range(60)), accepted.append, 3)
    assert accepted == [0, 1, 2, 3]
