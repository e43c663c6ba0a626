"""What a path of penalised models prints."""

import numpy as np

from fastsurv._models.penalized.fitted import FittedPath
from fastsurv._output.report import Report, format_number

_MOST_SHOWN = 30


def path_report(path: FittedPath) -> Report:
    kind = {0.0: "Ridge", 1.0: "Lasso"}.get(
        path.l1_ratio, f"Elastic-net (l1_ratio {path.l1_ratio:g})"
    )
    before, notes = path._rows.describe(f", columns = {path.coef.shape[1]:,}"), []
    title, count = f"{kind} Cox path, {path.ties.capitalize()} ties", len(path.penalties)
    if path.cv_deviance is None or path.cv_se is None:
        if count == 1:
            after = [f"Penalty = {path.penalties[0]:.4g}, log-likelihood = {path.loglik[0]:.3f}"]
            return Report(title, before, _coefficient_table(path, {"coef": 0}), after)
        table = [["penalty", "nonzero", "log-likelihood"]]
        for k in np.unique(np.linspace(0, count - 1, 12).round().astype(int)):
            table.append(
                [f"{path.penalties[k]:.4g}", str(path.n_nonzero[k]), f"{path.loglik[k]:.3f}"]
            )
        after = [f"summary() has all {count} penalties."] * (count >= len(table))
        return Report(title, before, table, after)

    places = {rule: path._choice(rule) for rule in ("min", "1se")}
    after = [f"Cross-validation in {path._n_folds} folds, over {count} penalties:"] + [
        f"{rule}: penalty = {path.penalties[k]:.4g}, nonzero = {path.n_nonzero[k]}, deviance per "
        f"event = {path.cv_deviance[k]:.4f} (se {path.cv_se[k]:.4f})"
        for rule, k in places.items()
    ]
    if places["min"] == count - 1 > 0:
        notes.append("The deviance is least at the smallest penalty, so a smaller may be better.")
    return Report(title, before, _coefficient_table(path, places), after, notes)


def _coefficient_table(path: FittedPath, places: dict[str, int]) -> list[list[str]]:
    """The columns that are in any of the models, or those of them with the largest effects."""
    coef = path.coef[list(places.values())].T
    present = np.flatnonzero((coef != 0).any(axis=1))
    effect = np.abs(coef[present]).max(axis=1) * path._spread[present]
    rows = [
        [path._names[j], *(format_number(value) if value else "0" for value in coef[j])]
        for j in np.sort(present[np.argsort(-effect)[:_MOST_SHOWN]])
    ]
    if len(present) > _MOST_SHOWN:
        rows.append([f"and {len(present) - _MOST_SHOWN:,} smaller", *[""] * len(places)])
    return [["", *places], *rows] if rows else []
