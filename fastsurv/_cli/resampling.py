"""`fastsurv bootstrap` and `fastsurv permutation-test`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fastsurv as fs
from fastsurv._base.errors import OptionError
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result, result_record
from fastsurv._cli.regression import ROWS

_Count = Annotated[int, Option(help="The number of replicates.")]
_By = Annotated[str, Option(metavar="UNIT", help="auto, row or cluster.")]
_Within = Annotated[
    str | None, Option("--strata", metavar="COLUMN", help="Stay within these groups.")
]


@options.sharing("rng ties", ROWS, "backend as_json output checkpoint")
def bootstrap(
    file: options.File,
    formula: options.Formula,
    n_resamples: _Count = 1000,
    method: Annotated[str, Option(metavar="NAME", help="resample or bayesian.")] = "resample",
    interval: Annotated[
        str, Option(metavar="NAME", help="percentile, basic, normal or bca.")
    ] = "percentile",
    confidence_level: options.ConfidenceLevel = 0.95,
    by: _By = "auto",
    strata: _Within = None,
    *,
    rng: int | None,
    as_json: bool,
    output: Path | None,
    checkpoint: Path | None,
    **given: Any,
) -> None:
    """Bootstrap a Cox model's coefficients."""
    from fastsurv._base.options import check_choice
    from fastsurv._many.resampling.intervals import METHODS

    options.check_level(confidence_level)
    check_choice("--interval", interval, METHODS)
    table = options.read_once(file, output, formula, given, strata)
    fit, backend = fs.coxph(formula, table, robust=False, **given), given["backend"]
    seed = _seed(rng, checkpoint, output)
    result = fs.bootstrap(
        fit, n_resamples=n_resamples, method=method, by=by, strata=strata, data=table, rng=seed,
        backend=backend, checkpoint=checkpoint,
    )  # fmt: skip
    columns = result._columns(interval, confidence_level)
    fields = "n_resamples", "n_failed", "failures", "backend"
    facts = {name: getattr(result, name) for name in fields} | {"method": method}
    facts |= {"interval": interval, "confidence_level": confidence_level, "rng": seed}
    deliver_result(
        output,
        as_json,
        report=lambda: result._report(interval, confidence_level)._replace(after=_about(fit, seed)),
        record=lambda: {"names": fit.names, **columns, **facts, **_rows_record(fit, result)},
        table=(fit.names, columns),
    )


@options.sharing("rng ties", ROWS, "backend as_json output checkpoint")
def permutation_test(
    file: options.File,
    formula: options.Formula,
    term: Annotated[
        list[str] | None, Option(help="A term to test; may be repeated. By default all.")
    ] = None,
    n_resamples: _Count = 9999,
    method: Annotated[str, Option(metavar="NAME", help="score, wald or lr.")] = "score",
    alternative: options.Alternative = "two-sided",
    adjust: Annotated[
        str | None, Option(metavar="NAME", help="max-t tests each term on its own.")
    ] = None,
    by: _By = "auto",
    strata: _Within = None,
    *,
    rng: int | None,
    as_json: bool,
    output: Path | None,
    checkpoint: Path | None,
    **given: Any,
) -> None:
    """Test terms of a Cox model by permutation."""
    table = options.read_once(file, output, formula, given, strata)
    fit, backend = fs.coxph(formula, table, robust=False, **given), given["backend"]
    seed = _seed(rng, checkpoint, output)
    result = fs.permutation_test(
        fit, term or None, method=method, n_resamples=n_resamples, alternative=alternative,
        adjust=adjust, by=by, strata=strata, data=table, rng=seed, backend=backend,
        checkpoint=checkpoint,
    )  # fmt: skip
    fields = "statistic df pvalue mc_error n_resamples n_failed enumerated method alternative"
    each = {"names": result._terms, **result._table}
    deliver_result(
        output,
        as_json,
        report=lambda: result._report()._replace(after=_about(fit, seed)),
        record=lambda: (
            {name: getattr(result, name) for name in (*fields.split(), "backend")}
            | {"terms": each, "rng": seed, **_rows_record(fit, result)}
        ),
        table=(result._terms, result._table),
    )


def _seed(rng: int | None, checkpoint: Path | None, output: Path | None) -> int:
    if checkpoint and output and checkpoint.resolve() == output.resolve():
        raise OptionError("--checkpoint and --output name the same file.")
    if checkpoint and rng is None:
        raise OptionError("--checkpoint needs --rng, so that the same command can resume the run.")
    return options.choose_seed(rng)


def _about(fit: "fs.CoxFit", seed: int) -> list[str]:
    from fastsurv._models.cox.fitted import describe_rows

    return [*describe_rows(fit)[1:], f"To repeat this run, pass --rng {seed}"]


def _rows_record(fit: "fs.CoxFit", result: Any) -> dict[str, Any]:
    failures = [result._describe_failures()] if result.n_failed else []
    return result_record(fit) | {"warnings": [*fit._warnings, *failures]}
