"""A chain whose nodes swap as soon as they can, after Iñesta et al., arXiv:2207.06533."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import sympy
from sympy import Expr

from qrsym.algebra.parse import Point, is_infinity
from qrsym.declarations import from_tree
from qrsym.declarations.geometric_maximum import slowest
from qrsym.declarations.parameters import DECAY, LINK, SWAP, WERNER, Parameter, symbols, whole
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import NEVER, Shortcut
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, times, together
from qrsym.protocols import swap_asap_size
from qrsym.trees.operations import link, substituted, swap
from qrsym.work_limits import require_size

PARAMETERS = (LINK, SWAP, WERNER, DECAY)
CUTOFF = Parameter("c", "The age at which a pair is discarded", "cutoff", option="cutoff")
p, p_s, w_0, decay = symbols(PARAMETERS)

Span = tuple[int, int]  # the two nodes of a pair
Run = tuple[Span, tuple[int, ...], int]  # a joined pair, the stored pairs in it, and its swaps
State = tuple[tuple[Span, int, bool], ...]  # the stored pairs, their ages, and which are intact


def _attempts(spans: tuple[Span, ...], links: int) -> Iterator[tuple[tuple[Run, ...], Expr]]:
    """Free links try, and each run of adjacent pairs is swapped: it lasts whole or not at all."""
    lefts, rights = {a for a, _ in spans}, {b for _, b in spans}
    free = [i for i in range(links) if i not in lefts and i + 1 not in rights]
    stored = tuple((span, (index,)) for index, span in enumerate(spans))
    for made, chance in together(*(either(p, (((i, i + 1), ()),), ()) for i in free)):
        ending: dict[int, Run] = {}
        for (a, b), parts in sorted(sum(made, stored)):
            (first, _), earlier, swaps = ending.pop(a, ((a, a), (), -1))
            ending[b] = ((first, b), earlier + parts, swaps + 1)
        for kept, also in together(*map(_swapped, sorted(ending.values()))):
            yield sum(kept, ()), times(chance, also)


@cache
def _swapped(run: Run) -> Outcomes[tuple[Run, ...]]:
    *_, swaps = run
    return either(p_s**swaps, (run,), ()) if swaps else certain((run,))


def _chain(links: int, cutoff: int | None, fidelity: bool) -> Chain:
    require_size(*swap_asap_size.size(links, cutoff))
    attempts = cache(lambda spans: list(_attempts(spans, links)))  # ages play no part in it
    stored = cache(
        lambda intact: either(decay, True, False) if intact and fidelity else certain(intact)
    )

    def step(state: State) -> Outcomes[State]:
        ages = [age + (cutoff is not None) for _, age, _ in state]
        for intact, chance in together(*(stored(intact) for *_, intact in state)):
            for runs, also in attempts(tuple([span for span, *_ in state])):
                pairs = []
                for span, parts, _ in runs:
                    flag = not fidelity or all(intact[i] for i in parts)
                    if span == (0, links):  # it comes first, and what lies inside it is dropped
                        pairs = [(span, 0, flag)]
                        break
                    age = max([ages[i] for i in parts]) if parts else 0
                    if cutoff is None or age < cutoff:
                        pairs.append((span, age, flag))
                yield tuple(pairs), times(chance, also)

    def done(state: State) -> bool:
        return bool(state) and state[0][0] == (0, links)

    def name(state: State) -> str:
        pairs = (
            f"{a}-{b}" + f":{age}" * (cutoff is not None) + "x" * (not intact)
            for (a, b), age, intact in state
        )
        return "S" + "x" * (not state[0][2]) if done(state) else " ".join(pairs) or "0"

    def werner(state: State) -> Expr | int:
        return w_0**links * int(state[0][2]) if done(state) else 1

    return Chain.from_rule(
        step,
        (),
        done,
        order=lambda state: (done(state), len(state), state),
        name=name,
        werner=werner if fidelity else None,
    )


def swap_asap(links: int = 2, cutoff: int | str | None = None) -> Protocol:
    """A swap-as-soon-as-possible chain. For two links, cutoff=c keeps the cut-off a symbol."""
    title = f"Swap as soon as possible on {whole('links', links)} link{'s' * (links > 1)}"
    free = cutoff == CUTOFF.name
    age = (
        None if cutoff is None or free or is_infinity(cutoff) else whole("cutoff", cutoff, least=0)
    )
    new = link(p, werner=w_0)
    tree = swap(new, new, p=p_s, decay=decay, cutoff=CUTOFF.symbol if free else age)

    def shortcuts(at: Point) -> Iterator[Shortcut]:
        if at.get(p) == 0 or (at.get(p_s) == 0 and links > 1):
            yield NEVER
        elif links == 2 and free:
            yield from from_tree.closed_form_shortcuts(substituted(tree, at))
        elif links == 2:
            # This chain is thin, so it beats composition for as long as it can be built.
            for shortcut in from_tree.shortcuts(tree, at):
                last_resort = replace(shortcut, beats_chain="if too large to build")
                yield last_resort if shortcut.rounded else shortcut
        elif cutoff is None and at.get(p_s) == 1 and links > 1:
            yield from slowest(p, sympy.Integer(links), sympy.S.Zero)

    if free and links != 2:
        raise InputError("the cut-off can stay a symbol only with links=2. Give it a number.")
    if free:
        return Protocol(f"{title}, with cut-off c", (*PARAMETERS, CUTOFF), shortcuts=shortcuts)
    return Protocol(
        f"{title}, with " + ("no cut-off" if age is None else f"cut-off {age}"),
        PARAMETERS,
        ChainRecipe(
            lambda _: _chain(links, age, fidelity=False),
            lambda _: _chain(links, age, fidelity=True),
            size=lambda *_: 2 * (age or 1) if links == 2 else swap_asap_size.size(links, age)[0],
        ),
        shortcuts=shortcuts,
    )


MODELS = {"swap-asap": swap_asap}
