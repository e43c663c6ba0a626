"""Match an option that has a value for each curve to the curves: by name, or else by position."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fastsurv._base.errors import DataWarning, OptionError, listing, shown, warn
from fastsurv._data.formula.evaluation.learning import level_label


def is_keyed(values: Any) -> bool:
    return hasattr(values, "keys") and hasattr(values, "items")


def by_position(values: Any) -> Any:
    """For curves that are numbered rows: a Series' index is its table's, not those numbers."""
    return list(values) if is_keyed(values) and not isinstance(values, Mapping) else values


def name_of(key: Any) -> str:
    """As a group with these values is named."""
    parts = key if isinstance(key, tuple) else [key]
    return ", ".join(level_label(p.item() if isinstance(p, np.number) else p) for p in parts)


def one_each(
    option: str, values: Any, names: Sequence[str], aliases: Sequence[str] = ()
) -> dict[int, Any]:
    """By curve. A dict or Series may leave some out, and may use a curve's alias for its name."""
    if is_keyed(values) and (matched := _by_name(option, values, names, aliases)) is not None:
        return matched
    alone = isinstance(values, str) or not hasattr(values, "__iter__")
    listed = [values] if alone else list(values)
    if len(listed) != len(names) or (isinstance(values, set | frozenset) and len(listed) > 1):
        raise OptionError(
            f"{option} must be a list of {len(names)}, one a curve, or a dict by name, not "
            f"{shown(values)}."
        )
    return dict(enumerate(listed))


def _by_name(
    option: str, values: Any, names: Sequence[str], aliases: Sequence[str]
) -> dict[int, Any] | None:
    """None for a Series whose index is not of names."""
    keys = list(values.keys())
    known, given = {*names, *aliases}, list(map(name_of, keys))
    unknown = [key for key, name in zip(keys, given, strict=True) if name not in known]
    if unknown and not isinstance(values, Mapping) and len(keys) == len(names):
        if all(isinstance(key, Integral) for key in keys):
            return None
        if len(unknown) == len(keys):
            warn(
                f"The index of {option} names none of {listing(names)}, so it is used by position.",
                DataWarning,
            )
            return None
    if unknown:
        raise OptionError(f"{option} names {listing(unknown)}, but the names are {listing(names)}.")
    matched = {}
    for key, (_, value) in zip(given, values.items(), strict=True):
        for k in (k for k, name in enumerate(names if key in names else aliases) if name == key):
            if k in matched:
                raise OptionError(f"{option} names {shown(names[k])} twice.")
            matched[k] = value
    return matched
