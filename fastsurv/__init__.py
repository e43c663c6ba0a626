"""Fast survival analysis.

The names in `__all__` are public. Each loads on first use, so importing this package is instant.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fastsurv._base.errors import (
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
    MissingExtraError,
    OptionError,
    ResamplingWarning,
)
from fastsurv._base.errors import minding_memory as _minding_memory
from fastsurv._base.version import __version__ as __version__

if TYPE_CHECKING:
    from fastsurv import datasets
    from fastsurv._analyses.coefficients.contrasts import Contrast
    from fastsurv._analyses.prediction.outcomes import PredictedIncidence, PredictedStates
    from fastsurv._analyses.prediction.survival import PredictedSurvival
    from fastsurv._analyses.validation.concordance import Concordance, concordance
    from fastsurv._api.censoring.functions import (
        censoring_extremes,
        censoring_weights,
        ipcw_coxph,
        ipcw_kaplan_meier,
    )
    from fastsurv._api.censoring.sensitivity import CensoringSensitivity, censoring_sensitivity
    from fastsurv._api.compare import compare
    from fastsurv._api.competing.cause_specific import cause_specific
    from fastsurv._api.competing.cause_specific_result import CauseSpecificFit
    from fastsurv._api.competing.fine_gray import FineGrayFit, fine_gray
    from fastsurv._api.competing.incidence import IncidenceCurves, cumulative_incidence
    from fastsurv._api.competing.testing import IncidenceTest, gray_test, pepe_mori_test
    from fastsurv._api.cox.arrays import coxph_arrays
    from fastsurv._api.cox.batch import coxph_batch
    from fastsurv._api.cox.compare_ties import TiesComparison, compare_ties
    from fastsurv._api.cox.functions import clogit, coxph
    from fastsurv._api.cox.result import CoxFit, LikelihoodValue
    from fastsurv._api.curves.functions import kaplan_meier, nelson_aalen
    from fastsurv._api.curves.life_table import LifeTable, life_table, life_table_from_counts
    from fastsurv._api.curves.logrank import LogrankTest, logrank
    from fastsurv._api.curves.pseudo import PseudoFit, pseudo_regression, pseudo_values
    from fastsurv._api.curves.restricted_mean import RestrictedMean
    from fastsurv._api.curves.result import SurvivalCurves
    from fastsurv._api.episodes import merge_measurements, split_follow_up
    from fastsurv._api.files import read_table
    from fastsurv._api.frailty.functions import frailty
    from fastsurv._api.frailty.result import FrailtyFit
    from fastsurv._api.institutions import (
        InstitutionComparison,
        InstitutionEffects,
        compare_institutions,
    )
    from fastsurv._api.interval.regression import grouped_ph, interval_ph
    from fastsurv._api.interval.turnbull import TurnbullCurves, turnbull
    from fastsurv._api.load import load
    from fastsurv._api.multistate.curves import StateCurves, state_probabilities
    from fastsurv._api.multistate.regression import MultistateFit, multistate_coxph
    from fastsurv._api.parametric.comparison import compare_distributions, compare_rates
    from fastsurv._api.parametric.functions import (
        aft,
        parametric_ph,
        proportional_odds,
        royston_parmar,
    )
    from fastsurv._api.parametric.result import ParametricFit
    from fastsurv._api.penalized import CoxPath, coxnet, coxnet_arrays
    from fastsurv._api.planning.sample_size import SampleSize, power, sample_size
    from fastsurv._api.planning.simulate import simulate
    from fastsurv._api.planning.study import SimulationStudy, simulation_study
    from fastsurv._api.probability_plots import percentile_plot, probability_plot
    from fastsurv._api.recurrent.mean import MeanCumulative, mean_cumulative
    from fastsurv._api.recurrent.models import marginal_coxph, recurrent_coxph, recurrent_rows
    from fastsurv._api.resampling.bootstrap import bootstrap
    from fastsurv._api.resampling.permutation import PermutationTest, permutation_test
    from fastsurv._api.resampling.scan import scan
    from fastsurv._api.selection import (
        FractionalPolynomials,
        Selection,
        fractional_polynomials,
        stepwise,
    )
    from fastsurv._base.threads import get_num_threads, set_num_threads
    from fastsurv._data.episodes.paths import check_transitions
    from fastsurv._many.batch import CoxBatch
    from fastsurv._many.resampling.bootstrap_result import Bootstrap
    from fastsurv._models.inference.hypotheses import TestResult

_MODULES = {
    "_analyses.coefficients.contrasts": "Contrast",
    "_analyses.prediction.outcomes": "PredictedIncidence PredictedStates",
    "_analyses.prediction.survival": "PredictedSurvival",
    "_analyses.validation.concordance": "Concordance concordance",
    "_api.censoring.functions": "censoring_extremes censoring_weights ipcw_coxph ipcw_kaplan_meier",
    "_api.censoring.sensitivity": "CensoringSensitivity censoring_sensitivity",
    "_api.compare": "compare",
    "_api.competing.cause_specific": "cause_specific",
    "_api.competing.cause_specific_result": "CauseSpecificFit",
    "_api.competing.fine_gray": "FineGrayFit fine_gray",
    "_api.competing.incidence": "IncidenceCurves cumulative_incidence",
    "_api.competing.testing": "IncidenceTest gray_test pepe_mori_test",
    "_api.cox.arrays": "coxph_arrays",
    "_api.cox.batch": "coxph_batch",
    "_api.cox.compare_ties": "TiesComparison compare_ties",
    "_api.cox.functions": "clogit coxph",
    "_api.cox.result": "CoxFit LikelihoodValue",
    "_api.curves.functions": "kaplan_meier nelson_aalen",
    "_api.curves.life_table": "LifeTable life_table life_table_from_counts",
    "_api.curves.logrank": "LogrankTest logrank",
    "_api.curves.pseudo": "PseudoFit pseudo_regression pseudo_values",
    "_api.curves.restricted_mean": "RestrictedMean",
    "_api.curves.result": "SurvivalCurves",
    "_api.episodes": "merge_measurements split_follow_up",
    "_api.files": "read_table",
    "_api.frailty.functions": "frailty",
    "_api.frailty.result": "FrailtyFit",
    "_api.institutions": "InstitutionComparison InstitutionEffects compare_institutions",
    "_api.interval.regression": "grouped_ph interval_ph",
    "_api.interval.turnbull": "TurnbullCurves turnbull",
    "_api.load": "load",
    "_api.multistate.curves": "StateCurves state_probabilities",
    "_api.multistate.regression": "MultistateFit multistate_coxph",
    "_api.parametric.comparison": "compare_distributions compare_rates",
    "_api.parametric.functions": "aft parametric_ph proportional_odds royston_parmar",
    "_api.parametric.result": "ParametricFit",
    "_api.penalized": "CoxPath coxnet coxnet_arrays",
    "_api.planning.sample_size": "SampleSize power sample_size",
    "_api.planning.simulate": "simulate",
    "_api.planning.study": "SimulationStudy simulation_study",
    "_api.probability_plots": "percentile_plot probability_plot",
    "_api.recurrent.mean": "MeanCumulative mean_cumulative",
    "_api.recurrent.models": "marginal_coxph recurrent_coxph recurrent_rows",
    "_api.resampling.bootstrap": "bootstrap",
    "_api.resampling.permutation": "PermutationTest permutation_test",
    "_api.resampling.scan": "scan",
    "_api.selection": "FractionalPolynomials Selection fractional_polynomials stepwise",
    "_base.threads": "get_num_threads set_num_threads",
    "_data.episodes.paths": "check_transitions",
    "_many.batch": "CoxBatch",
    "_many.resampling.bootstrap_result": "Bootstrap",
    "_models.inference.hypotheses": "TestResult",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "BackendError",
    "BackendWarning",
    "Bootstrap",
    "CauseSpecificFit",
    "CensoringSensitivity",
    "CollinearityWarning",
    "Concordance",
    "Contrast",
    "ConvergenceWarning",
    "CoxBatch",
    "CoxFit",
    "CoxPath",
    "DataError",
    "DataWarning",
    "FastsurvError",
    "FastsurvWarning",
    "FineGrayFit",
    "FormulaError",
    "FractionalPolynomials",
    "FrailtyFit",
    "IncidenceCurves",
    "IncidenceTest",
    "InferenceWarning",
    "InfiniteCoefficientWarning",
    "InstitutionComparison",
    "InstitutionEffects",
    "LifeTable",
    "LikelihoodValue",
    "LogrankTest",
    "MeanCumulative",
    "MissingExtraError",
    "MultistateFit",
    "OptionError",
    "ParametricFit",
    "PermutationTest",
    "PredictedIncidence",
    "PredictedStates",
    "PredictedSurvival",
    "PseudoFit",
    "ResamplingWarning",
    "RestrictedMean",
    "SampleSize",
    "Selection",
    "SimulationStudy",
    "StateCurves",
    "SurvivalCurves",
    "TestResult",
    "TiesComparison",
    "TurnbullCurves",
    "aft",
    "bootstrap",
    "cause_specific",
    "censoring_extremes",
    "censoring_sensitivity",
    "censoring_weights",
    "check_transitions",
    "clogit",
    "compare",
    "compare_distributions",
    "compare_institutions",
    "compare_rates",
    "compare_ties",
    "concordance",
    "coxnet",
    "coxnet_arrays",
    "coxph",
    "coxph_arrays",
    "coxph_batch",
    "cumulative_incidence",
    "datasets",
    "fine_gray",
    "fractional_polynomials",
    "frailty",
    "get_num_threads",
    "gray_test",
    "grouped_ph",
    "interval_ph",
    "ipcw_coxph",
    "ipcw_kaplan_meier",
    "kaplan_meier",
    "life_table",
    "life_table_from_counts",
    "load",
    "logrank",
    "marginal_coxph",
    "mean_cumulative",
    "merge_measurements",
    "multistate_coxph",
    "nelson_aalen",
    "parametric_ph",
    "pepe_mori_test",
    "percentile_plot",
    "permutation_test",
    "power",
    "probability_plot",
    "proportional_odds",
    "pseudo_regression",
    "pseudo_values",
    "read_table",
    "recurrent_coxph",
    "recurrent_rows",
    "royston_parmar",
    "sample_size",
    "scan",
    "set_num_threads",
    "simulate",
    "simulation_study",
    "split_follow_up",
    "state_probabilities",
    "stepwise",
    "turnbull",
]


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _import_module("fastsurv.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastsurv' has no attribute {name!r}")
    value = getattr(_import_module(f"fastsurv.{_HOMES[name]}"), name)
    if not isinstance(value, type):
        value = _minding_memory(value)
        value.__module__ = __name__  # Where pickle must look for it.
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
