"""The classes in which a user says what `qrsym derive` should publish.

A derivation file is a Python file that sets a list DERIVATIONS. Each item is a Derivation (a model
and some of its quantities) or a Report (a table), and becomes one Section of the output. The
"sheet" is the formula sheet: a Markdown index with a page for each section.

    DERIVATIONS = [Derivation("link.toml", ["latency", "throughput"])]
"""

from __future__ import annotations

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING

from qrsym.api import model as models
from qrsym.text.identifiers import ascii_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Users' derivation files of format 1 import these four from here.
STRUCTURE = ("matrix", "stationary", "fundamental")
MOMENTS = (
    *("throughput", "throughput-variance", "throughput-variance-naive"),
    *("latency", "latency-variance", "latency-cv"),
)
HORIZON = ("horizon-mean", "horizon-variance")
DISTRIBUTION = ("latency-pmf", "latency-cdf", "latency-quantile")


@dataclass(frozen=True)
class Figure:
    """A figure of one panel. `draw` gets Matplotlib axes and the derivation's generated module.

    A derivation `along` a parameter has no module, so its figures get the generated package.
    """

    name: str
    caption: str
    draw: Callable[[Axes, ModuleType], None]


@dataclass(frozen=True)
class Derivation:
    """A model to publish, with some of its quantities or, by default, all that it has."""

    model: models.Source
    quantities: Sequence[str] | None = None
    figures: Sequence[Figure] = ()
    sizes: Sequence[int] = ()  # if the model's size is a symbol: sizes to check against its chain
    unprinted: Sequence[str] = ()  # quantities that get a function but no printed formula
    # For a model with choices: one parameter's range, along which the best policy is published as a
    # formula with cases, and the values of the other parameters.
    along: Mapping[str, object] | None = None
    at: Mapping[str, object] | None = None

    @property
    def name(self) -> str:
        """The name of its generated Python module, which also names its other files."""
        own = self.model if isinstance(self.model, str) else models.model(self.model).name
        name = ascii_name(own).strip("_")
        return f"{name}_" if keyword.iskeyword(name) else name


@dataclass(frozen=True)
class Report:
    """A table for the formula sheet. `rows` gives its cells in Markdown, the header first."""

    name: str
    title: str
    introduction: str
    rows: Callable[[], list[list[str]]]


@dataclass
class Section:
    """What one Derivation or Report adds to the output."""

    name: str
    title: str
    summary: str  # one line for the user, such as "3 formulae, 5 functions"
    files: dict[str, str] = field(default_factory=dict)  # the text of each file, by its path
    # A fragment is a LaTeX file with one formula. This has each quantity's file name, without .tex.
    fragments: dict[str, str] = field(default_factory=dict)
    # LaTeX that formulae.tex prints in place of a fragment, since it may refer to earlier formulae.
    displays: dict[str, str] = field(default_factory=dict)
    # The meaning of each quantity that is not built in.
    meanings: dict[str, str] = field(default_factory=dict)


def page(name: str) -> str:
    """The path of a section's page, relative to the output folder."""
    return f"sheet/{name}.md"
