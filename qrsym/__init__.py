"""Exact closed forms for quantum repeater protocols.

The names below are the public interface. Each is imported on first use, so that `qrsym --help`
does not wait for SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qrsym.budget import limits as limits
    from qrsym.checking.verdict import check as check
    from qrsym.errors import InputError as InputError
    from qrsym.exporting import export as export
    from qrsym.figures.plots import plot as plot
    from qrsym.formula import Formula as Formula
    from qrsym.markov.chain import Chain as Chain
    from qrsym.models import Model as Model
    from qrsym.models import model as model
    from qrsym.publishing.derivation import Derivation as Derivation
    from qrsym.publishing.run import derive as derive
    from qrsym.simulation import simulate_nested as simulate_nested

_HOMES = {
    "Chain": "markov.chain",
    "Derivation": "publishing.derivation",
    "Formula": "formula",
    "InputError": "errors",
    "Model": "models",
    "check": "checking.verdict",
    "derive": "publishing.run",
    "export": "exporting",
    "limits": "budget",
    "model": "models",
    "plot": "figures.plots",
    "simulate_nested": "simulation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qrsym' has no attribute {name!r}")
    return getattr(import_module(f"qrsym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
