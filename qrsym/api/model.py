"""`model` loads a protocol, and the `Model` that it returns gives its formulae and its values.

Each method turns its arguments into a `Question` with `ask`, and hands that to analysis/.
"""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from flint import arb
from sympy import Expr

from qrsym.algebra.numeric_value import decimal
from qrsym.analysis import numeric_values, point_derivative
from qrsym.analysis.evaluation import Nested, each
from qrsym.analysis.members import default_member, note_inferred_sizes, small_member
from qrsym.analysis.question import Question, ask, offered
from qrsym.api.formula import Formula
from qrsym.declarations.from_chain import of_chain
from qrsym.declarations.from_function import of_function
from qrsym.declarations.from_tree import of_tree
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, listing
from qrsym.markov.chain import Chain
from qrsym.protocols import catalogue
from qrsym.text.console_encoding import for_console
from qrsym.text.name_hints import hinting
from qrsym.text.python_wording import worded_for_caller
from qrsym.trees.operations import Pair

if TYPE_CHECKING:
    from qrsym.analysis.best_policy import BestPolicy

type Source = (
    str | os.PathLike[str] | Chain | Pair | Model | Mapping[Any, Any] | Callable[..., Source]
)
_announced = WeakKeyDictionary[Protocol, set[str]]()  # the notes that each model has given


@hinting("option")
def model(
    source: Source,
    *,
    name: str = "protocol",
    start: str | None = None,
    success: str | None = None,
    layout: str | None = None,
) -> Model:
    """Load a protocol, and return it as a Model. `source` is one of these:

    - a bundled model, as "name" or "name:option=value,..." (`qrsym list` shows them all);
    - the path of a protocol file;
    - a `Chain`, or a tree made with `link`, `swap` and `distill`, which will be called `name`;
    - a dict with the tables of a protocol file;
    - a function that returns any of these, whose arguments become whole-number parameters;
    - a Model, which is returned as it is.

    For a file, `start` and `success` replace its start and success states, and `layout` says how to
    read a table, as the flag --layout does.

    >>> qrsym.model("double-heralded").parameters
    ('p_1', 'p_2')
    """
    if isinstance(source, Model):
        return source
    loaded = _loaded(source, name, start, success, layout)
    file, kept = loaded.protocol.origin.file, _snapshot(source)
    stamp = _stamp(file)

    def reload() -> Model:
        if _stamp(file) != stamp:
            raise InputError(f"{file} has changed since it was read.")
        return _loaded(kept, name, start, success, layout)

    return replace(loaded, reload=reload)


def _snapshot(source: Any) -> Any:
    """The source as it is now, since its owner may go on to change a dict."""
    if isinstance(source, Mapping):
        return {key: _snapshot(x) for key, x in source.items()}
    return list(map(_snapshot, source)) if isinstance(source, list) else source


def _stamp(file: str | None) -> object:
    """A file's full path and the time of its last change, or None if it cannot be read."""
    with suppress(OSError):
        return file and (Path(file).resolve(), Path(file).stat().st_mtime_ns)
    return None


def _loaded(
    source: Source, name: str, start: str | None, success: str | None, layout: str | None
) -> Model:
    if isinstance(source, Chain | Pair):
        title = f"The protocol {name}"
        made = of_chain(source, title) if isinstance(source, Chain) else of_tree(source, title)
        return Model(replace(made, name=name))
    if isinstance(source, Mapping):
        from qrsym.formats.protocol_files import read_dict

        return Model(read_dict(source, name, start, success))
    if callable(source):
        declare = partial(model, name=name, start=start, success=success, layout=layout)
        return Model(of_function(source, lambda made: declare(made).protocol, name))
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "a model is a name, a path, a Chain, a tree, a dict of tables, or a function that "
            f"returns one of these. It cannot be of type {type(source).__name__}."
        )
    text = os.fspath(source)
    # A user's own file may have the name of a bundled protocol file.
    if text.strip() in catalogue.files() and not (Path(text).is_file() or layout):
        from qrsym.formats.protocol_files import read_bundled

        return Model(read_bundled(catalogue.files()[text.strip()], start, success))
    bundled = text.partition(":")[0].strip() in catalogue.families()
    if not bundled and (Path(text).suffix or os.sep in text or Path(text).is_file()):
        from qrsym.formats.protocol_files import read_protocol

        return Model(read_protocol(Path(text), start, success, layout))
    if bundled and (start or success or layout):
        raise InputError(
            "--start and --success are for protocol files, as is --layout. A bundled model has "
            "its own."
        )
    return Model(catalogue.named(text))


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A protocol, which you can ask for formulae and values. Get one from `qrsym.model`.

    `quantities` lists what you can ask for, and arithmetic in those will do too. Give `parameters`
    their values by keyword, each as a number, as text such as "exp(-L/22)", or as a SymPy
    expression.

    >>> model = qrsym.model("double-heralded")
    >>> model.formula("latency", p_2=1).expr
    (p_1 + 1)/p_1
    >>> model.value("latency", p_1=0.4, p_2=1)
    3.5
    >>> model.exact("latency", p_1=0.4, p_2=1)
    7/2
    """

    # These two are not part of the public interface. `reload` makes the model in another process.
    protocol: Protocol
    reload: Callable[[], Model] | None = None

    def __repr__(self) -> str:
        return for_console(f"<Model {self.name}: {listing(self.parameters)}>")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        same_family = bool(self.family) and self.family == other.family
        return self.protocol is other.protocol or (same_family and self.options == other.options)

    def __hash__(self) -> int:
        return hash(self.family or self.protocol)

    @property
    def name(self) -> str:
        """The model's name, with any options that were given."""
        return self.protocol.name

    @property
    def family(self) -> str | None:
        """A bundled model's name without its options, or None for any other model."""
        return self.protocol.origin.family

    @property
    def options(self) -> Mapping[str, object]:
        """All the options of a bundled model, including those left at their defaults."""
        return MappingProxyType({**catalogue.options(self.family), **self.protocol.origin.options})

    @property
    def chain(self) -> Chain:
        """The Markov chain, with the parameters as symbols."""
        return default_member(self.protocol).chain({})

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters. For a function, its sizes and a small member's."""
        both = (*self.protocol.parameters, *small_member(self.protocol).parameters)
        return tuple(dict.fromkeys(parameter.name for parameter in both))

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of the quantities that the model has."""
        return tuple(offered(small_member(self.protocol)))

    def formula(self, quantity: str, /, **at: object) -> Formula:
        """A quantity's closed form. Keywords put numbers or expressions in place of parameters."""
        note_inferred_sizes(self.protocol, at)
        question = ask(self.protocol, quantity, at)
        if question.depends_on_policy:
            question.protocol.require_no_choices(f"the formula of {question.quantity.name}")
        return Formula(question)

    def value(self, quantity: str, diff: str | None = None, /, **at: object) -> Any:
        """A quantity's value as a float, or as lists of floats for a vector or a matrix.

        The numbers are put in before solving, so this works where the closed form is too large.
        With a name as the second argument, the result is the derivative with respect to that name.
        In a model with choices, it is the value under the best policy for that quantity.
        """
        return each(float, self._balls(quantity, diff, at))

    def digits(self, quantity: str, diff: str | None = None, /, **at: object) -> Any:
        """Like `value`, but as text with 15 significant digits, or as many as are certain."""
        return each(decimal, self._balls(quantity, diff, at))

    def exact(self, quantity: str, diff: str | None = None, /, **at: object) -> Expr:
        """Like `value`, but as an exact SymPy number. A float such as 0.3 is read as 3/10."""
        question = ask(self.protocol, quantity, at, numbers=True)
        if question.depends_on_policy:
            best = _announced_best(self, question, diff, exactly=True)
            if diff is None:
                return best.exact
            question = best.under_policy(question)
        if diff is None:
            return numeric_values.exact(question)
        return point_derivative.exactly(point_derivative.line(question, at, diff))

    def _balls(self, quantity: str, diff: str | None, at: Mapping[str, object]) -> Nested[arb]:
        """The value as balls: Arb's midpoint-radius intervals, which show the certain digits."""
        question = ask(self.protocol, quantity, at, numbers=True)
        if question.depends_on_policy:
            best = _announced_best(self, question, diff, exactly=False)
            if diff is None:
                return best.value
            question = best.under_policy(question)
        if diff is None:
            return numeric_values.approximate(question)
        return point_derivative.approximately(point_derivative.line(question, at, diff))


def _announced_best(
    model: Model, question: Question, diff: str | None, exactly: bool
) -> BestPolicy:
    """The best policy for the question. A note says so, once for each model and wording."""
    from qrsym.analysis.best_policy import PROVED_UP_TO, best_policy  # late, since it loads SciPy

    best = best_policy(question, proved_up_to=math.inf if exactly else PROVED_UP_TO)
    text = (
        f"{model.name} has choices. This is the {'value' if diff is None else 'derivative'} under "
        f"the policy of the {best.target.in_words}, which `qrsym policy` shows. {best.basis}"
    )
    if question.quantity.rewards and not best.target.minimize:
        text += " For the least, ask `qrsym policy` with --minimize."
    if text not in (said := _announced.setdefault(model.protocol, set())):
        said.add(text)
        logging.getLogger("qrsym").warning("note: %s", worded_for_caller(text))
    return best
