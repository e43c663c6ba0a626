"""The parts that several commands' JSON objects share."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastsurv._models.curves.groups import Groups


def result_record(result: Any, *names: str) -> dict[str, Any]:
    """These fields, and those that every analysis of a file has."""
    every = (*names, "n", "n_events", "n_dropped", "formula")
    return {name: getattr(result, name) for name in every} | {"warnings": result._warnings}


def regression_record(
    fit: Any, columns: Mapping[str, Any], level: float, tests: Iterable[Any], *names: str
) -> dict[str, Any]:
    shared = ("cov", "loglik", "loglik_null", "df", "n_iter", "converged", "robust")
    verdicts = {t.method: {"statistic": t.statistic, "df": t.df, "pvalue": t.pvalue} for t in tests}
    front = {"names": fit.names, **columns, "confidence_level": level, "tests": verdicts}
    return front | result_record(fit, *shared, *names)


def group_record(groups: "Groups", k: int) -> dict[str, Any]:
    values = [values.item(k) for values in groups.values]
    plain = [value if isinstance(value, int | float) else str(value) for value in values]
    return {"name": groups.label(k), "group": dict(zip(groups.names, plain, strict=True))}
