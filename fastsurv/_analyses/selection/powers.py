"""The columns of a fractional polynomial, as numbers and as formula text."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv_kernels.runtime.arrays import Bools, Floats

Powers = tuple[float, ...]
"""Ascending. 0 is the logarithm, and a repeat multiplies by it. Empty for a term left out."""

Part = tuple[float, bool]
"""One column: its power, and whether it is the repeat."""

LINEAR: Powers = (1.0,)


class Variable(NamedTuple):
    """Powers are taken of (x + shift) / scale."""

    text: str
    values: Floats
    """Shifted and scaled, over all the input rows. 1 in those that are not used."""
    shift: float
    scale: float

    def column(self, part: Part) -> Floats:
        power, repeat = part
        with np.errstate(all="ignore"):
            values = self.values**power if power else np.log(self.values)
            return values * np.log(self.values) if repeat else values

    def spell(self, part: Part) -> str:
        power, repeat = part
        inner = operand = self.text
        if self.shift:
            inner = f"{inner} + {level_label(self.shift)}"
            operand = f"({inner})"
        if self.scale != 1:
            inner = f"{operand} / {level_label(self.scale)}"
            operand = f"({inner})"
        log = f"log({inner})"
        if power == 0:
            return f"I({log} ** 2)" if repeat else log
        raised = operand if power == 1 else f"{operand} ** {level_label(power)}"
        if repeat:
            return f"I({raised} * {log})"
        return f"I({raised})" if power != 1 else self.text if inner == self.text else f"I({inner})"


def make_variable(text: str, values: Floats, used: Bools, distinct: Floats) -> Variable:
    """If need be, shift the least value up to the least gap, and scale by a power of ten."""
    shift = 0.0
    if distinct[0] <= 0:
        gap = float(np.diff(distinct).min())
        if np.any(distinct != np.floor(distinct)):
            # Unrounded values lie so close that the gap would make the least of them an outlier.
            gap = max(gap, 1e-3 * float(distinct[-1] - distinct[0]))
        digits = 1 - math.floor(math.log10(gap))
        shift = round(gap - float(distinct[0]), digits if gap < 1 else 1)
    exponent = int(math.log10(distinct[len(distinct) // 2] + shift))
    scale = float(f"1e{exponent}") if abs(exponent) >= 3 else 1.0
    if text.startswith("{"):
        text = f"I({text[1:-1]})"
    return Variable(text, np.where(used, (values + shift) / scale, 1.0), shift, scale)


def parts_of(powers: Powers) -> list[Part]:
    return [(power, power in powers[:k]) for k, power in enumerate(powers)]


def candidates(powers: Sequence[float], degree: int, repeats: bool) -> list[Powers]:
    """No term, the straight line, and then each polynomial up to the degree."""
    every: list[Powers] = [(), LINEAR, *((power,) for power in powers if power != 1)]
    if degree == 2:
        every += [(p, q) for p in powers for q in powers if p < q or (repeats and p == q)]
    return every
