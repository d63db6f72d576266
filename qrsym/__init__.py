"""Exact closed forms for quantum repeater protocols, derived from their Markov chains.

>>> import qrsym
>>> qrsym.model("double-heralded").formula("latency").expr
(p_1 + 1)/(p_1*p_2)

Start with `help(qrsym.model)`, or in the source with api/model.py. The names in `__all__` are the
public interface. Each is imported on first use, so that `qrsym --help` does not wait for SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qrsym import pairs as pairs
    from qrsym.api.check import check as check
    from qrsym.api.export import export as export
    from qrsym.api.formula import Formula as Formula
    from qrsym.api.model import Model as Model
    from qrsym.api.model import model as model
    from qrsym.api.optimize import optimize as optimize
    from qrsym.api.plot import plot as plot
    from qrsym.api.policy import policy as policy
    from qrsym.api.sweep import sweep as sweep
    from qrsym.errors import InputError as InputError
    from qrsym.markov.chain import Chain as Chain
    from qrsym.markov.rules import certain as certain
    from qrsym.markov.rules import choose as choose
    from qrsym.markov.rules import either as either
    from qrsym.markov.rules import followed as followed
    from qrsym.markov.rules import merged as merged
    from qrsym.markov.rules import successes as successes
    from qrsym.markov.rules import together as together
    from qrsym.publishing.comparison import Printed as Printed
    from qrsym.publishing.comparison import compare as compare
    from qrsym.publishing.derivation import Derivation as Derivation
    from qrsym.publishing.derivation import Figure as Figure
    from qrsym.publishing.derivation import Report as Report
    from qrsym.publishing.panels import heat_map as heat_map
    from qrsym.publishing.run import derive as derive
    from qrsym.studies.nested_simulation import simulate_nested as simulate_nested
    from qrsym.trees.operations import distill as distill
    from qrsym.trees.operations import link as link
    from qrsym.trees.operations import swap as swap
    from qrsym.work_limits import limits as limits

# The module that defines each public name. The imports above repeat this for type checkers.
_MODULES = {
    "Figure": "publishing.derivation",
    "Report": "publishing.derivation",
    "Printed": "publishing.comparison",
    "compare": "publishing.comparison",
    "heat_map": "publishing.panels",
    "certain": "markov.rules",
    "choose": "markov.rules",
    "either": "markov.rules",
    "followed": "markov.rules",
    "merged": "markov.rules",
    "successes": "markov.rules",
    "together": "markov.rules",
    "link": "trees.operations",
    "swap": "trees.operations",
    "distill": "trees.operations",
    "Chain": "markov.chain",
    "Derivation": "publishing.derivation",
    "Formula": "api.formula",
    "InputError": "errors",
    "Model": "api.model",
    "check": "api.check",
    "derive": "publishing.run",
    "export": "api.export",
    "limits": "work_limits",
    "model": "api.model",
    "optimize": "api.optimize",
    "plot": "api.plot",
    "policy": "api.policy",
    "sweep": "api.sweep",
    "simulate_nested": "studies.nested_simulation",
}
__all__ = sorted([*_MODULES, "pairs"])


def __getattr__(name: str) -> Any:
    if name == "pairs":  # a module, and not a name in one
        return import_module("qrsym.pairs")
    if name not in _MODULES:
        raise AttributeError(f"module 'qrsym' has no attribute {name!r}")
    return getattr(import_module(f"qrsym.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
