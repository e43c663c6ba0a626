"""Match a dict or a Series to the coefficients or groups that its labels name."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastsurv._base.errors import DataWarning, OptionError, listing, suggestion, warn
from fastsurv._data.tables.table import index_of


def by_label(
    option: str, given: Any, names: Sequence[str], default: Any = None, kind: str = "coefficient"
) -> Any:
    """A list in the order of `names`, if `given` has such labels. Otherwise it is left as it is.

    Without a `default`, every name needs a value.
    """
    index = index_of(given)
    if not (isinstance(given, Mapping) or (index is not None and given.ndim == 1)):
        return given
    labels, known = [str(label) for label, _ in given.items()], set(names)
    if index is not None and (_in_order(labels, names) or _only_counts(index, names)):
        if index.dtype.kind not in "iu":
            warn(
                f"The labels of {option}, {listing(labels, 3)}, are not {listing(names, 3)}. "
                "Its values are taken in order.",
                DataWarning,
            )
        return given
    values = dict(zip(labels, (value for _, value in given.items()), strict=True))
    if len(values) < len(labels):
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise OptionError(f"{option} names {repeated!r} more than once.")
    for label in (label for label in labels if label not in known):
        hint = suggestion(label, names, "names")
        raise OptionError(f"{option} names {label!r}, but there is no {kind} for it. {hint}")
    if default is None and (lacking := [name for name in names if name not in values]):
        raise OptionError(f"{option} has no value for {listing(lacking)}.")
    return [values.get(name, default) for name in names]


def _in_order(labels: list[str], names: Sequence[str]) -> bool:
    """Whether some labels are unknown, and any that are known stand in their own places."""
    known = set(names)
    if known.isdisjoint(labels):
        return True
    if len(labels) != len(names) or known.issuperset(labels):
        return False
    return all(own == name or own not in known for own, name in zip(labels, names, strict=True))


def _only_counts(index: Any, names: Sequence[str]) -> bool:
    """Whether it is the index 0, 1, ... that a Series has by default, beside names such as 1, 2."""
    return type(index).__name__ == "RangeIndex" and set(map(str, index)) != set(names)
