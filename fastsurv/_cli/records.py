"""The parts that several commands' JSON objects share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastsurv._models.curves.groups import Groups


def result_record(result: Any, *names: str) -> dict[str, Any]:
    """These fields, and those that every analysis of a file has."""
    every = (*names, "n", "n_events", "n_dropped", "formula")
    return {name: getattr(result, name) for name in every} | {"warnings": result._warnings}


def group_record(groups: "Groups", k: int) -> dict[str, Any]:
    values = [values.item(k) for values in groups.values]
    plain = [value if isinstance(value, int | float) else str(value) for value in values]
    return {"name": groups.label(k), "group": dict(zip(groups.names, plain, strict=True))}
