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
    MissingExtraError,
    OptionError,
    ResamplingWarning,
)
from fastsurv._errors import minding_memory as _minding_memory

if TYPE_CHECKING:
    from fastsurv import datasets
    from fastsurv._censoring.api import censoring_weights, ipcw_coxph, ipcw_kaplan_meier
    from fastsurv._censoring.extremes import censoring_extremes
    from fastsurv._censoring.sensitivity import CensoringSensitivity, censoring_sensitivity
    from fastsurv._competing.cause_specific import CauseSpecificFit, cause_specific
    from fastsurv._competing.fine_gray import fine_gray
    from fastsurv._competing.fine_gray_result import FineGrayFit
    from fastsurv._competing.incidence import IncidenceCurves, cumulative_incidence
    from fastsurv._competing.testing import IncidenceTest, gray_test, pepe_mori_test
    from fastsurv._cox.api import coxph, coxph_arrays
    from fastsurv._cox.batch import CoxBatch, coxph_batch
    from fastsurv._cox.clogit import clogit
    from fastsurv._cox.compare import compare
    from fastsurv._cox.compare_ties import TiesComparison, compare_ties
    from fastsurv._cox.result import CoxFit, LikelihoodValue
    from fastsurv._curves.api import kaplan_meier, nelson_aalen
    from fastsurv._curves.life_table import LifeTable, life_table, life_table_from_counts
    from fastsurv._curves.logrank import logrank
    from fastsurv._curves.logrank_result import LogrankTest
    from fastsurv._curves.pseudo import pseudo_values
    from fastsurv._curves.pseudo_regression import PseudoFit, pseudo_regression
    from fastsurv._curves.restricted_mean import RestrictedMean
    from fastsurv._curves.result import SurvivalCurves
    from fastsurv._episodes.merge import merge_measurements
    from fastsurv._episodes.split import split_follow_up
    from fastsurv._files.api import read_table
    from fastsurv._frailty.api import frailty
    from fastsurv._frailty.result import FrailtyFit
    from fastsurv._inference.contrasts import Contrast
    from fastsurv._inference.hypotheses import TestResult
    from fastsurv._institutions.api import compare_institutions
    from fastsurv._institutions.random_effects import InstitutionEffects
    from fastsurv._institutions.result import InstitutionComparison
    from fastsurv._interval.regression import grouped_ph, interval_ph
    from fastsurv._interval.turnbull import TurnbullCurves, turnbull
    from fastsurv._multistate.curves import StateCurves, state_probabilities
    from fastsurv._multistate.paths import check_transitions
    from fastsurv._multistate.regression import MultistateFit, multistate_coxph
    from fastsurv._parametric.api import aft, parametric_ph, proportional_odds, royston_parmar
    from fastsurv._parametric.comparison import compare_distributions, compare_rates
    from fastsurv._parametric.result import ParametricFit
    from fastsurv._penalized.api import coxnet, coxnet_arrays
    from fastsurv._penalized.result import CoxPath
    from fastsurv._planning.sample_size import SampleSize, power, sample_size
    from fastsurv._planning.simulate import simulate
    from fastsurv._planning.study import SimulationStudy, simulation_study
    from fastsurv._plots.probability import percentile_plot, probability_plot
    from fastsurv._prediction.outcomes import PredictedIncidence, PredictedStates
    from fastsurv._prediction.result import PredictedSurvival
    from fastsurv._recurrent.marginal import marginal_coxph
    from fastsurv._recurrent.mean import MeanCumulative, mean_cumulative
    from fastsurv._recurrent.models import recurrent_coxph, recurrent_rows
    from fastsurv._resampling.bootstrap import bootstrap
    from fastsurv._resampling.bootstrap_result import Bootstrap
    from fastsurv._resampling.permutation import permutation_test
    from fastsurv._resampling.permutation_result import PermutationTest
    from fastsurv._resampling.scan import scan
    from fastsurv._selection.fractional import fractional_polynomials
    from fastsurv._selection.result import FractionalPolynomials, Selection
    from fastsurv._selection.stepwise import stepwise
    from fastsurv._storage.load import load
    from fastsurv._threads import get_num_threads, set_num_threads
    from fastsurv._validation.concordance import Concordance, concordance

__version__ = "0.1.0"

_HOMES = {
    "censoring_weights": "_censoring.api",
    "ipcw_coxph": "_censoring.api",
    "ipcw_kaplan_meier": "_censoring.api",
    "censoring_extremes": "_censoring.extremes",
    "CensoringSensitivity": "_censoring.sensitivity",
    "censoring_sensitivity": "_censoring.sensitivity",
    "CauseSpecificFit": "_competing.cause_specific",
    "cause_specific": "_competing.cause_specific",
    "fine_gray": "_competing.fine_gray",
    "FineGrayFit": "_competing.fine_gray_result",
    "IncidenceCurves": "_competing.incidence",
    "cumulative_incidence": "_competing.incidence",
    "IncidenceTest": "_competing.testing",
    "gray_test": "_competing.testing",
    "pepe_mori_test": "_competing.testing",
    "coxph": "_cox.api",
    "coxph_arrays": "_cox.api",
    "CoxBatch": "_cox.batch",
    "coxph_batch": "_cox.batch",
    "clogit": "_cox.clogit",
    "compare": "_cox.compare",
    "TiesComparison": "_cox.compare_ties",
    "compare_ties": "_cox.compare_ties",
    "CoxFit": "_cox.result",
    "LikelihoodValue": "_cox.result",
    "kaplan_meier": "_curves.api",
    "nelson_aalen": "_curves.api",
    "LifeTable": "_curves.life_table",
    "life_table": "_curves.life_table",
    "life_table_from_counts": "_curves.life_table",
    "logrank": "_curves.logrank",
    "LogrankTest": "_curves.logrank_result",
    "pseudo_values": "_curves.pseudo",
    "PseudoFit": "_curves.pseudo_regression",
    "pseudo_regression": "_curves.pseudo_regression",
    "RestrictedMean": "_curves.restricted_mean",
    "SurvivalCurves": "_curves.result",
    "merge_measurements": "_episodes.merge",
    "split_follow_up": "_episodes.split",
    "read_table": "_files.api",
    "frailty": "_frailty.api",
    "FrailtyFit": "_frailty.result",
    "Contrast": "_inference.contrasts",
    "TestResult": "_inference.hypotheses",
    "compare_institutions": "_institutions.api",
    "InstitutionEffects": "_institutions.random_effects",
    "InstitutionComparison": "_institutions.result",
    "grouped_ph": "_interval.regression",
    "interval_ph": "_interval.regression",
    "TurnbullCurves": "_interval.turnbull",
    "turnbull": "_interval.turnbull",
    "StateCurves": "_multistate.curves",
    "state_probabilities": "_multistate.curves",
    "check_transitions": "_multistate.paths",
    "MultistateFit": "_multistate.regression",
    "multistate_coxph": "_multistate.regression",
    "aft": "_parametric.api",
    "parametric_ph": "_parametric.api",
    "proportional_odds": "_parametric.api",
    "royston_parmar": "_parametric.api",
    "compare_distributions": "_parametric.comparison",
    "compare_rates": "_parametric.comparison",
    "ParametricFit": "_parametric.result",
    "coxnet": "_penalized.api",
    "coxnet_arrays": "_penalized.api",
    "CoxPath": "_penalized.result",
    "SampleSize": "_planning.sample_size",
    "power": "_planning.sample_size",
    "sample_size": "_planning.sample_size",
    "simulate": "_planning.simulate",
    "SimulationStudy": "_planning.study",
    "simulation_study": "_planning.study",
    "percentile_plot": "_plots.probability",
    "probability_plot": "_plots.probability",
    "PredictedIncidence": "_prediction.outcomes",
    "PredictedStates": "_prediction.outcomes",
    "PredictedSurvival": "_prediction.result",
    "marginal_coxph": "_recurrent.marginal",
    "MeanCumulative": "_recurrent.mean",
    "mean_cumulative": "_recurrent.mean",
    "recurrent_coxph": "_recurrent.models",
    "recurrent_rows": "_recurrent.models",
    "bootstrap": "_resampling.bootstrap",
    "Bootstrap": "_resampling.bootstrap_result",
    "permutation_test": "_resampling.permutation",
    "PermutationTest": "_resampling.permutation_result",
    "scan": "_resampling.scan",
    "fractional_polynomials": "_selection.fractional",
    "FractionalPolynomials": "_selection.result",
    "Selection": "_selection.result",
    "stepwise": "_selection.stepwise",
    "load": "_storage.load",
    "get_num_threads": "_threads",
    "set_num_threads": "_threads",
    "Concordance": "_validation.concordance",
    "concordance": "_validation.concordance",
}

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
