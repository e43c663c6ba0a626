"""Fast survival analysis.

The names in `__all__` are public. Each loads on first use, so importing this package is instant.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fastsurv._errors import (
    BackendError,
    BackendWarning,
    CollinearityWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FastsurvError,
    FastsurvWarning,
    FormulaError,
    InferenceWarning,
    InfiniteCoefficientWarning,
    OptionError,
    ResamplingWarning,
)

if TYPE_CHECKING:
    from fastsurv import datasets
    from fastsurv._cox.api import coxph, coxph_arrays
    from fastsurv._cox.batch import CoxBatch, coxph_batch
    from fastsurv._cox.clogit import clogit
    from fastsurv._cox.compare import compare
    from fastsurv._cox.compare_ties import TiesComparison, compare_ties
    from fastsurv._cox.result import CoxFit, LikelihoodValue
    from fastsurv._inference.contrasts import Contrast
    from fastsurv._inference.hypotheses import TestResult
    from fastsurv._planning.sample_size import SampleSize, power, sample_size
    from fastsurv._planning.simulate import simulate
    from fastsurv._planning.study import SimulationStudy, simulation_study
    from fastsurv._resampling.bootstrap import bootstrap
    from fastsurv._resampling.bootstrap_result import Bootstrap
    from fastsurv._resampling.permutation import permutation_test
    from fastsurv._resampling.permutation_result import PermutationTest
    from fastsurv._resampling.scan import scan
    from fastsurv._threads import get_num_threads, set_num_threads

__version__ = "0.1.0"

_HOMES = {
    "Contrast": "_inference.contrasts",
    "CoxFit": "_cox.result",
    "LikelihoodValue": "_cox.result",
    "TestResult": "_inference.hypotheses",
    "TiesComparison": "_cox.compare_ties",
    "clogit": "_cox.clogit",
    "compare_ties": "_cox.compare_ties",
    "compare": "_cox.compare",
    "coxph": "_cox.api",
    "coxph_arrays": "_cox.api",
    "Bootstrap": "_resampling.bootstrap_result",
    "bootstrap": "_resampling.bootstrap",
    "PermutationTest": "_resampling.permutation_result",
    "permutation_test": "_resampling.permutation",
    "scan": "_resampling.scan",
    "CoxBatch": "_cox.batch",
    "coxph_batch": "_cox.batch",
    "simulate": "_planning.simulate",
    "SimulationStudy": "_planning.study",
    "simulation_study": "_planning.study",
    "SampleSize": "_planning.sample_size",
    "sample_size": "_planning.sample_size",
    "power": "_planning.sample_size",
    "get_num_threads": "_threads",
    "set_num_threads": "_threads",
}

__all__ = [
    "BackendError",
    "BackendWarning",
    "Bootstrap",
    "CollinearityWarning",
    "Contrast",
    "ConvergenceWarning",
    "CoxBatch",
    "CoxFit",
    "DataError",
    "DataWarning",
    "FastsurvError",
    "FastsurvWarning",
    "FormulaError",
    "InferenceWarning",
    "InfiniteCoefficientWarning",
    "LikelihoodValue",
    "OptionError",
    "PermutationTest",
    "ResamplingWarning",
    "SampleSize",
    "SimulationStudy",
    "TestResult",
    "TiesComparison",
    "bootstrap",
    "clogit",
    "compare",
    "compare_ties",
    "coxph",
    "coxph_arrays",
    "coxph_batch",
    "datasets",
    "get_num_threads",
    "permutation_test",
    "power",
    "sample_size",
    "scan",
    "set_num_threads",
    "simulate",
    "simulation_study",
]


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _import_module("fastsurv.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastsurv' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f"fastsurv.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
