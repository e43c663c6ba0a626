"""Seeded fuzzing. FASTSURV_FUZZ=50 runs fifty times as many cases."""

import os
import random
import warnings
from collections import Counter

import fastsurv as fs

SCALE = float(os.environ.get("FASTSURV_FUZZ", "1"))


def payloads(canary):
    """Text that makes the file `canary` if it is ever run."""
    path = repr(str(canary))
    return [
        f"open({path}, 'w')",
        f"__import__('pathlib').Path({path}).touch()",
        f"I(exec(\"open({path}, 'w')\"))",
        f"{{np.save({path}, 1)}}",
        f"`open({path}, 'w')`",
    ]


def fuzz(case, count):
    """Call `case(rng)` for each seed. Each must give a result or our error, and some give each."""
    outcomes, faults = Counter(), {}
    for seed in range(int(count * SCALE)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", fs.FastsurvWarning)
                case(random.Random(seed))
            outcomes["result"] += 1
        except fs.FastsurvError:
            outcomes["error"] += 1
        except Exception as error:
            trace = error.__traceback__
            while trace.tb_next:
                trace = trace.tb_next
            place = f"{trace.tb_frame.f_code.co_filename}:{trace.tb_lineno}"
            faults.setdefault(place, f"seed {seed}, {place}: {error!r:.600}")
    print(dict(outcomes))
    assert not faults, "\n".join(faults.values())
    assert outcomes["result"]
    assert outcomes["error"]
    return outcomes


def spoil(rng, items, extras):
    """A list with a few items cut, repeated, moved or put in."""
    items = list(items)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at = rng.randrange(len(items) + 1)
        end = at + rng.choice([0, 1, 1, 1, 2, 8])
        other = rng.randrange(len(items) + 1)
        extra = list(rng.choice(extras))
        items[at:end] = rng.choice([[], extra, extra, items[at:end] * 2, items[other : other + 3]])
    return items
