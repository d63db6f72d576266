"""What a derivation file declares. Its list DERIVATIONS holds Derivations and Reports."""

import keyword
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING

from qrsym.api.model import Model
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
    """One panel. `draw` gets Matplotlib axes and the derivation's generated module."""

    name: str
    caption: str
    draw: Callable[["Axes", ModuleType], None]


@dataclass(frozen=True)
class Derivation:
    """A model to publish, with some of its quantities or, by default, all that it has."""

    model: Model | str
    quantities: Sequence[str] | None = None
    figures: Sequence[Figure] = ()
    sizes: Sequence[int] = ()  # for a family: the sizes at which its chain must agree with it
    unprinted: Sequence[str] = ()  # those of its quantities that get a function and no formula

    @property
    def name(self) -> str:
        """The name of its module."""
        name = ascii_name(self.model if isinstance(self.model, str) else self.model.name).strip("_")
        return name + "_" * keyword.iskeyword(name)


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
    summary: str
    files: dict[str, str] = field(default_factory=dict)
    fragments: dict[str, str] = field(default_factory=dict)  # each quantity's file, without .tex
    # What the collected document prints in place of a fragment, since it can refer to the others.
    displays: dict[str, str] = field(default_factory=dict)


def page(name: str) -> str:
    """The file of a section's page of the sheet."""
    return f"sheet/{name}.md"
