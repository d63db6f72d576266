"""`export` writes a model for another tool: the model checkers PRISM and Storm, Graphviz, or qrsym.

This file decides what to write, the Markov chain or the protocol's tree of links, swaps and
distillations. The writers are in formats/.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import sympy

from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.parse import keyboard_text, substitution
from qrsym.analysis import flagged_chain
from qrsym.analysis.question import Question, ask
from qrsym.api import model as models
from qrsym.errors import TooLargeError, note, unknown
from qrsym.formats import dot, prism, toml_export
from qrsym.formats.protocol_files import MAX_MEGABYTES
from qrsym.noise.mixtures import INTACT, MIXED
from qrsym.noise.physics import WERNER_SYMMETRY
from qrsym.trees.operations import substituted

FORMATS = ("prism", "prism-fidelity", "dot", "toml")
_ERROR_LABELS = ("no_error", "x_error", "y_error", "z_error")
_LARGE = 3_000  # a bundled model whose chain has more states is written as its tree, if any


@allowing_long_integers()
def export(model: models.Source, format: str, at: Mapping[str, object] | None = None) -> str:
    """The model as text for another tool. Parameters with no value in `at` stay symbols.

    "toml"             a protocol file that reads back as the same model
    "prism"            the Markov chain or decision process, for the model checkers PRISM and Storm
    "prism-fidelity"   that chain with the further states that the fidelity needs
    "dot"              a drawing of the chain, or of the tree of operations, for Graphviz

    >>> text = qrsym.export("two-link", "prism", at={"p_s": 0.5})
    """
    model = models.model(model)
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    # No quantity is computed. Asking for one checks the values and lists the free parameters, and
    # asking for the Werner parameter includes those that only the fidelity depends on.
    question = ask(model.protocol, "success-probability", at or {})
    if question.protocol.builder(fidelity=True) or format == "prism-fidelity":
        question = ask(model.protocol, "werner", at or {})
    protocol, chains = question.protocol, question.chains
    if format == "toml" and protocol.ranged and any(n.free_symbols for n in chains.sizes.values()):
        return toml_export.of_ranges(protocol.ranged.subs(chains.at), _header(question, True))
    if format == "prism":
        fidelity = question.quantity.needs_fidelity and not protocol.decisions
        return prism.source(chains.with_any_choices(False), protocol.title, fidelity, {})
    if format == "prism-fidelity":
        protocol.require_no_choices("the noise of its pairs")
        flagged, labels = chains.flagged(0), {"intact": INTACT}
        if protocol.symmetry != WERNER_SYMMETRY or MIXED not in flagged.flags:
            flagged = flagged_chain.for_errors(chains.with_werner)
            labels = dict(zip(_ERROR_LABELS, flagged.flags, strict=True))
        kinds = {label: flagged.deliveries(flag) for label, flag in labels.items()}
        return prism.source(flagged.chain, protocol.title, True, kinds)
    if (
        protocol.tree
        and protocol.recipe
        and (not protocol.origin.family or protocol.recipe.size(chains.at, False) > _LARGE)
    ):
        root = substituted(protocol.tree, chains.at)
        names = {
            substituted(pair, chains.at): own for pair, own in protocol.origin.pair_names.items()
        }
        if format == "dot":
            return dot.of_tree(root, names)
        return toml_export.of_tree(root, names, _header(question, fidelity=True))
    if format == "dot":
        return dot.of_chain(chains.with_any_choices(False))
    return _chain_file(question)


def _chain_file(question: Question) -> str:
    """The chain as TOML, with its fidelity unless the further states make the file too large."""
    chains = question.chains
    chain = chains.with_any_choices(False)
    if question.quantity.needs_fidelity:
        with suppress(TooLargeError):
            noisy = chains.with_any_choices(True)
            text = toml_export.of_chain(chain, noisy, _header(question, fidelity=True))
            if len(text) < MAX_MEGABYTES * 10**6 or noisy.states == chain.states:
                return text
        note("the fidelity is left out: its chain is too large for a file.")
    return toml_export.of_chain(chain, None, _header(question, fidelity=False))


def _header(question: Question, fidelity: bool) -> toml_export.Header:
    """The title, the free parameters, and the user's own quantities with the values put in."""
    protocol = question.protocol
    values = {
        sympy.Symbol(keyboard_text(p.name)): question.at.get(p.symbol, p.symbol)
        for p in protocol.parameters
    }
    quantities = {name: substitution(values)(x) for name, x in protocol.quantities.items()}
    in_quantities = {x.name for expr in protocol.quantities.values() for x in expr.free_symbols}
    everything = replace(
        question.quantity,
        needs_fidelity=fidelity,
        rewards=protocol.rewards,
        parameters=tuple(in_quantities),
    )
    inputs = replace(question, quantity=everything).inputs
    unused = [
        p.name
        for p in protocol.parameters
        if not (p.in_chain or p.rewards or p.name in in_quantities or p.symbol in question.at)
    ]
    return toml_export.Header(protocol.title, inputs, quantities, unused)
