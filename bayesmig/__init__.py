"""Bayesian estimation of credit-rating migration."""

import importlib
from typing import TYPE_CHECKING, Any

from bayesmig._version import __version__

if TYPE_CHECKING:
    from bayesmig.batch import Fits, fit_each
    from bayesmig.data.inputs.default_rates import DefaultRates, read_default_rates
    from bayesmig.data.inputs.macro.reading import read_macro
    from bayesmig.data.inputs.recoveries import Recoveries
    from bayesmig.data.inputs.recovery_reading import read_recoveries
    from bayesmig.data.migrations import Migrations
    from bayesmig.data.reading import example_data, read
    from bayesmig.diagnostics.backtest import Backtest, backtest
    from bayesmig.diagnostics.calibration import Calibration, calibrate
    from bayesmig.diagnostics.checks import Checks, RecoveryChecks, check
    from bayesmig.diagnostics.comparison import Comparison, compare
    from bayesmig.diagnostics.embeddability import embeddability
    from bayesmig.diagnostics.estimates import compare_estimates
    from bayesmig.diagnostics.summary import summary
    from bayesmig.errors import ConvergenceWarning, FitWarning, InputError, PriorWarning
    from bayesmig.inference.estimators.methods import estimate
    from bayesmig.inference.estimators.result import Estimate
    from bayesmig.inference.results.posterior import Posterior
    from bayesmig.inference.results.recovery import RecoveryPosterior
    from bayesmig.inference.results.term_structure import (
        TermStructure,
        TermStructurePosterior,
        term_structure,
    )
    from bayesmig.inference.results.vasicek import VasicekPosterior
    from bayesmig.markov.paths import sample_paths
    from bayesmig.models.migration.custom import Term
    from bayesmig.models.migration.model import Homogeneous
    from bayesmig.models.migration.priors import GammaPrior, MatrixPrior, StructuredPrior
    from bayesmig.models.migration.simulation import simulate
    from bayesmig.models.migration.terms.cycle import Cycle
    from bayesmig.models.migration.terms.path_dependent import PathDependent
    from bayesmig.models.migration.terms.phased import Momentum, SemiMarkov
    from bayesmig.models.migration.terms.regime_switching import RegimeSwitching
    from bayesmig.models.migration.terms.segments import Segments
    from bayesmig.models.migration.terms.time_changed import TimeChanged
    from bayesmig.models.recovery.model import Recovery
    from bayesmig.models.tensors.counts import TransitionCounts, transition_probabilities
    from bayesmig.models.term_structure.model import NonHomogeneous
    from bayesmig.models.vasicek.model import Vasicek
    from bayesmig.report import plots as plot
    from bayesmig.report.writing import write_report
    from bayesmig.risk import credit
    from bayesmig.risk.coupled import CoupledChain
    from bayesmig.risk.expected_loss import expected_loss
    from bayesmig.risk.factors import FactorModel
    from bayesmig.risk.loss.result import Loss
    from bayesmig.risk.loss.simulation import portfolio_loss
    from bayesmig.risk.provisions.credit_loss import expected_credit_loss
    from bayesmig.risk.provisions.result import CreditLoss
    from bayesmig.risk.stress.base import Stress
    from bayesmig.risk.stress.components import weighted_pca
    from bayesmig.risk.stress.models import stress
    from bayesmig.workflow import fit, load, sample_prior

__all__ = [
    "Backtest",
    "Calibration",
    "Checks",
    "Comparison",
    "ConvergenceWarning",
    "CoupledChain",
    "CreditLoss",
    "Cycle",
    "DefaultRates",
    "Estimate",
    "FactorModel",
    "FitWarning",
    "Fits",
    "GammaPrior",
    "Homogeneous",
    "InputError",
    "Loss",
    "MatrixPrior",
    "Migrations",
    "Momentum",
    "NonHomogeneous",
    "PathDependent",
    "Posterior",
    "PriorWarning",
    "Recoveries",
    "Recovery",
    "RecoveryChecks",
    "RecoveryPosterior",
    "RegimeSwitching",
    "Segments",
    "SemiMarkov",
    "Stress",
    "StructuredPrior",
    "Term",
    "TermStructure",
    "TermStructurePosterior",
    "TimeChanged",
    "TransitionCounts",
    "Vasicek",
    "VasicekPosterior",
    "__version__",
    "backtest",
    "calibrate",
    "check",
    "compare",
    "compare_estimates",
    "credit",
    "embeddability",
    "estimate",
    "example_data",
    "expected_credit_loss",
    "expected_loss",
    "fit",
    "fit_each",
    "load",
    "plot",
    "portfolio_loss",
    "read",
    "read_default_rates",
    "read_macro",
    "read_recoveries",
    "sample_paths",
    "sample_prior",
    "simulate",
    "stress",
    "summary",
    "term_structure",
    "transition_probabilities",
    "weighted_pca",
    "write_report",
]

# Imported at first use, so that `import bayesmig` and `bayesmig --help` are instant.
_MODULES = {"credit": "risk.credit", "plot": "report.plots"}
_HOMES = {
    "batch": ("Fits", "fit_each"),
    "data.inputs.default_rates": ("DefaultRates", "read_default_rates"),
    "data.migrations": ("Migrations",),
    "data.reading": ("example_data", "read"),
    "data.inputs.macro.reading": ("read_macro",),
    "data.inputs.recoveries": ("Recoveries",),
    "data.inputs.recovery_reading": ("read_recoveries",),
    "diagnostics.backtest": ("Backtest", "backtest"),
    "diagnostics.calibration": ("Calibration", "calibrate"),
    "diagnostics.checks": ("Checks", "RecoveryChecks", "check"),
    "diagnostics.comparison": ("Comparison", "compare"),
    "diagnostics.embeddability": ("embeddability",),
    "diagnostics.estimates": ("compare_estimates",),
    "diagnostics.summary": ("summary",),
    "errors": ("ConvergenceWarning", "FitWarning", "InputError", "PriorWarning"),
    "inference.estimators.methods": ("estimate",),
    "inference.estimators.result": ("Estimate",),
    "inference.results.posterior": ("Posterior",),
    "inference.results.recovery": ("RecoveryPosterior",),
    "inference.results.term_structure": (
        "TermStructure",
        "TermStructurePosterior",
        "term_structure",
    ),
    "inference.results.vasicek": ("VasicekPosterior",),
    "markov.paths": ("sample_paths",),
    "models.migration.terms.cycle": ("Cycle",),
    "models.tensors.counts": ("TransitionCounts", "transition_probabilities"),
    "models.migration.model": ("Homogeneous",),
    "models.term_structure.model": ("NonHomogeneous",),
    "models.migration.custom": ("Term",),
    "models.migration.terms.path_dependent": ("PathDependent",),
    "models.migration.terms.phased": ("Momentum", "SemiMarkov"),
    "models.migration.priors": ("GammaPrior", "MatrixPrior", "StructuredPrior"),
    "models.recovery.model": ("Recovery",),
    "models.migration.terms.regime_switching": ("RegimeSwitching",),
    "models.migration.terms.segments": ("Segments",),
    "models.migration.simulation": ("simulate",),
    "models.migration.terms.time_changed": ("TimeChanged",),
    "models.vasicek.model": ("Vasicek",),
    "report.writing": ("write_report",),
    "risk.coupled": ("CoupledChain",),
    "risk.expected_loss": ("expected_loss",),
    "risk.factors": ("FactorModel",),
    "risk.provisions.credit_loss": ("expected_credit_loss",),
    "risk.provisions.result": ("CreditLoss",),
    "risk.loss.result": ("Loss",),
    "risk.loss.simulation": ("portfolio_loss",),
    "risk.stress.base": ("Stress",),
    "risk.stress.components": ("weighted_pca",),
    "risk.stress.models": ("stress",),
    "workflow": ("fit", "load", "sample_prior"),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
