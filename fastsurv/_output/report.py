"""A result as text for a terminal, or as HTML for a notebook."""

import textwrap
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from fastsurv._output.coefficients import INTERCEPT
from fastsurv_kernels.runtime.arrays import Floats

MOST_PRINTED_ROWS = 60
_DROPPED = {
    "missing value": "with a missing value",
    "zero weight": "with zero weight",
    "zero frequency": "with zero frequency",
    "no time at risk": "with no time at risk (start = stop)",
    "ended early": "that ended before start_time",
}


class Report(NamedTuple):
    title: str
    before: list[str]
    table: list[list[str]]
    """Rows of cells, the headings first. Empty for no table."""
    after: list[str]
    notes: Sequence[str] = ()
    sections: Sequence[Any] = ()
    """Further reports, shown after this one."""
    warnings: Sequence[str] = ()

    @property
    def _remarks(self) -> list[str]:
        return [*(f"Warning: {message}" for message in self.warnings), *self.notes]

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in self.table]
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join(
                " " * (width - _width(cell)) + cell if j else cell + " " * (width - _width(cell))
                for j, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        notes = [line for note in self._remarks for line in textwrap.wrap(printable(note), 88)]
        blocks = [
            map(printable, [self.title, *self.before]),
            table,
            map(printable, self.after),
            notes,
            *([section.text()] for section in self.sections),
        ]
        return "\n\n".join(filter(None, ("\n".join(block) for block in blocks)))

    def html(self) -> str:
        def paragraph(lines: Sequence[str]) -> str:
            return f"<p>{'<br>'.join(map(escape, lines))}</p>" if lines else ""

        def row(cells: list[str], tag: str) -> str:
            numbers = "".join(
                f'<{tag} style="text-align:right">{escape(c)}</{tag}>' for c in cells[1:]
            )
            return f'<tr><th style="text-align:left">{escape(cells[0])}</th>{numbers}</tr>'

        table = ""
        if self.table:
            body = "".join(row(cells, "td") for cells in self.table[1:])
            table = f"<table><thead>{row(self.table[0], 'th')}</thead><tbody>{body}</tbody></table>"
        # The classes keep a notebook from typesetting names that hold dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.title)}</b></p>'
            f"{paragraph(self.before)}{table}{paragraph(self.after)}"
            f"{paragraph(self._remarks)}</div>"
        ) + "".join(section.html() for section in self.sections)


def table_cells(
    names: Sequence[str],
    columns: dict[str, Floats],
    confidence_level: float,
    se: str = "se",
    ratio: str = "hazard ratio",
) -> list[list[str]]:
    """The coefficient table, rounded for reading. With no `ratio`, it is of `plain_columns`."""
    keys = ("hazard_ratio", "hr_lower", "hr_upper") if ratio else ("lower", "upper")
    rows = [["", "coef", se, *[ratio] * bool(ratio), *limit_headings(confidence_level), "z", "p"]]
    for j, name in enumerate(names):
        z, pvalue = columns["z"][j], columns["pvalue"][j]
        numbers = [format_number(columns[key][j]) for key in ("coef", "se", *keys)]
        if ratio and name == INTERCEPT:
            numbers[2:] = [""] * 3
        tests = ["NaN", "NaN"] if np.isnan(z) else [f"{z:.2f}", format_pvalue(pvalue)]
        rows.append([name, *numbers, *tests])
    return rows if names else []


def describe_dropped(dropped: dict[str, int], missing: dict[str, int]) -> list[str]:
    """A line for each reason. `missing` counts the missing values by column."""
    where = f" ({', '.join(f'{name}: {count:,}' for name, count in missing.items())})"
    return [
        f"Dropped {count:,} row{'s' * (count > 1)} {phrase}" + where * (reason == "missing value")
        for reason, phrase in _DROPPED.items()
        if (count := dropped.get(reason))
    ]


def printable(text: str) -> str:
    """Control characters from the user's data are spelled out, so that a terminal ignores them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def format_number(value: float) -> str:
    if np.isnan(value):
        return "NaN"
    return f"{value:.4f}" if 1e-3 <= abs(value) < 1e5 or value == 0 else f"{value:.2e}"


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def format_count(value: float) -> str:
    """A number of people, which weights can make fractional."""
    return f"{value:,.0f}" if value == round(value) or abs(value) >= 1e4 else f"{value:,.2f}"


def format_time(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:.6g}"


def limit_headings(confidence_level: float) -> list[str]:
    return [f"{side} {100 * confidence_level:g}%" for side in ("lower", "upper")]


def rows_left_out(count: int, most: int = MOST_PRINTED_ROWS) -> list[str]:
    more = count - most
    return [f"... and {more:,} more row{'s' * (more > 1)}"] if more > 0 else []


def describe_pvalue(pvalue: float) -> str:
    text = format_pvalue(pvalue)
    return f"p < {text[1:]}" if text[0] == "<" else f"p = {text}"


def format_pvalue(pvalue: float) -> str:
    if pvalue < 1e-300:
        return "<1e-300"
    return f"{pvalue:.1e}" if pvalue < 1e-4 else f"{pvalue:.4f}"
