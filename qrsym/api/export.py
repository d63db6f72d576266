"""A model's chain for other tools."""

from qrsym.algebra.digits import any_length
from qrsym.api import model as models
from qrsym.errors import unknown
from qrsym.writers.chains import FORMATS


@any_length()
def export(model: models.Source, format: str) -> str:
    """The chain as "prism" (a parametric DTMC), "dot" or "toml"."""
    model = models.model(model)
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    return FORMATS[format](model.chain, model.protocol.title)
