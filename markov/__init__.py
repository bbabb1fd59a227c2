"""Markov cohort models and decision analysis, from Excel.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from markov._version import __version__

if TYPE_CHECKING:
    from markov.analysis.base_case import run
    from markov.analysis.calibration import calibrate
    from markov.analysis.comparison import compare
    from markov.analysis.deterministic import dsa
    from markov.analysis.inspection import trace, transitions
    from markov.analysis.loading import load, new, studies
    from markov.analysis.optimization import optimize
    from markov.analysis.probabilistic import psa
    from markov.analysis.stopping_ages import stopping
    from markov.analysis.stratification import stratify
    from markov.analysis.validation import validate
    from markov.analysis.verification import check
    from markov.engine.errors import InputError
    from markov.report.export.workbook import export
    from markov.report.writing import write
    from markov.study.study import Study

__all__ = [
    "InputError",
    "Study",
    "__version__",
    "calibrate",
    "check",
    "compare",
    "dsa",
    "export",
    "load",
    "new",
    "optimize",
    "psa",
    "run",
    "stopping",
    "stratify",
    "studies",
    "trace",
    "transitions",
    "validate",
    "write",
]

# Each is imported when first used, so that `markov --help` need not wait for numba.
_HOMES = {
    "InputError": "engine.errors",
    "Study": "study.study",
    "calibrate": "analysis.calibration",
    "check": "analysis.verification",
    "compare": "analysis.comparison",
    "dsa": "analysis.deterministic",
    "export": "report.export.workbook",
    "load": "analysis.loading",
    "new": "analysis.loading",
    "optimize": "analysis.optimization",
    "psa": "analysis.probabilistic",
    "run": "analysis.base_case",
    "stopping": "analysis.stopping_ages",
    "stratify": "analysis.stratification",
    "studies": "analysis.loading",
    "trace": "analysis.inspection",
    "transitions": "analysis.inspection",
    "validate": "analysis.validation",
    "write": "report.writing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'markov' has no attribute {name!r}")
        return getattr(import_module(f"markov.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
