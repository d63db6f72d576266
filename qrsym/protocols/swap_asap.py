"""A repeater chain whose nodes swap as soon as possible, after Iñesta et al., arXiv:2207.06533.

The nodes are 0, …, n, and each has one memory towards either side. In one step:

1. Every stored pair ages by 1, and its Werner parameter w is multiplied by `decay`.
2. Every link whose two memories are free makes a pair of age 0, with probability p.
3. Every node that holds two pairs swaps, and succeeds with probability p_s. If all the swaps in a
   "run" of adjacent pairs succeed, the run becomes one pair, with the largest of their ages and the
   product of their w. Otherwise the whole run is lost.
4. A pair between the end nodes is delivered, and the chain starts again empty.
5. Pairs that have reached the age `cutoff` are discarded.

A state lists the stored pairs, each with its nodes, its age, and whether it is intact. A Werner
pair is "intact" (a perfect Bell pair) with probability w, and otherwise fully mixed. Ages stay 0
without a cut-off, and pairs stay intact unless the fidelity is asked for. The state "0-2:1x 3-4:0"
has a mixed pair of age 1 between the nodes 0 and 2, and an intact one of age 0 between 3 and 4.
With noise=dephasing, a pair that is not intact is fully dephased, and the chain is the same.

A shortcut is a way to compute a quantity without the Markov chain.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import sympy

from qrsym.algebra.parse import Point, is_infinity
from qrsym.declarations import from_tree
from qrsym.declarations.geometric_maximum import slowest_of_equal
from qrsym.declarations.parameters import (
    DECAY,
    LINK,
    SWAP,
    WERNER,
    Memory,
    Parameter,
    memory_with,
    symbols,
    whole,
)
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import NEVER, Shortcut
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, times, together
from qrsym.noise.channels import Noise, combined
from qrsym.protocols import swap_asap_size
from qrsym.trees.operations import link, substituted, swap
from qrsym.work_limits import require_size

CUTOFF = Parameter("c", "The age at which a pair is discarded", "cutoff", option="cutoff")
p, p_s, w_0, decay = symbols((LINK, SWAP, WERNER, DECAY))

Span = tuple[int, int]  # the left and the right node of a pair
State = tuple[tuple[Span, int, bool], ...]  # (span, age, intact) for each pair, from the left
# A run: its span, the indices in the state of the stored pairs in it, and its number of swaps.
Run = tuple[Span, tuple[int, ...], int]


def _attempts_and_swaps(spans: tuple[Span, ...], links: int) -> Outcomes[tuple[Run, ...]]:
    """Steps 2 and 3, for stored pairs with these spans. An outcome lists the runs that survive."""
    left_ends, right_ends = {a for a, _ in spans}, {b for _, b in spans}
    free = [i for i in range(links) if i not in left_ends and i + 1 not in right_ends]
    # A pair is (span, its index in the state) here, and a new pair has no index. An attempt gives a
    # tuple of one pair or of none, so `sum` joins them all into one tuple.
    stored = tuple((span, (index,)) for index, span in enumerate(spans))
    new_pairs = [((i, i + 1), ()) for i in free]
    for made, p_made in together(*(either(p, then=(pair,), otherwise=()) for pair in new_pairs)):
        ending_at: dict[int, Run] = {}
        for (a, b), indices in sorted(sum(made, stored)):
            if a in ending_at:  # node a holds two pairs, so this one extends a run
                (first, _), earlier, swaps = ending_at.pop(a)
                ending_at[b] = ((first, b), earlier + indices, swaps + 1)
            else:
                ending_at[b] = ((a, b), indices, 0)
        for kept, p_kept in together(*map(_swapped, sorted(ending_at.values()))):
            yield sum(kept, ()), times(p_made, p_kept)


@cache
def _swapped(run: Run) -> Outcomes[tuple[Run, ...]]:
    """A tuple that holds the run if all its swaps succeed, and is empty otherwise."""
    *_, swaps = run
    return either(p_s**swaps, then=(run,), otherwise=()) if swaps else certain((run,))


def _chain(links: int, cutoff: int | None, memory: Memory, fidelity: bool) -> Chain:
    require_size(*swap_asap_size.size(links, cutoff))
    # Steps 2 and 3 depend on the spans alone, so states that differ in their ages share them.
    attempts_and_swaps = cache(lambda spans: list(_attempts_and_swaps(spans, links)))

    @cache
    def stays_intact(intact: bool) -> Outcomes[bool]:
        return either(decay, then=True, otherwise=False) if intact and fidelity else certain(intact)

    def step(state: State) -> Outcomes[State]:
        ages = [0 if cutoff is None else age + 1 for _, age, _ in state]
        for flags, p_flags in together(*(stays_intact(intact) for *_, intact in state)):
            for runs, p_runs in attempts_and_swaps(tuple([span for span, *_ in state])):
                pairs = []
                for span, indices, _ in runs:
                    intact = not fidelity or all(flags[i] for i in indices)
                    if span == (0, links):  # delivered, and any pairs inside it are dropped
                        pairs = [(span, 0, intact)]
                        break
                    age = max([ages[i] for i in indices]) if indices else 0
                    if cutoff is None or age < cutoff:
                        pairs.append((span, age, intact))
                yield tuple(pairs), times(p_flags, p_runs)

    def delivered(state: State) -> bool:
        return bool(state) and state[0][0] == (0, links)

    def pair_name(span: Span, age: int, intact: bool) -> str:
        mixed = "" if intact else "x"
        if span == (0, links):
            return f"S{mixed}"
        shown_age = "" if cutoff is None else f":{age}"
        return f"{span[0]}-{span[1]}{shown_age}{mixed}"

    def werner(state: State) -> Noise | int:
        """The flags follow only the decay, so the w_0 of every link is applied on delivery."""
        if not delivered(state):
            return 1
        ((_, _, intact),) = state
        return combined([w_0**links, memory.noise(sympy.Integer(intact))])

    return Chain.from_rule(
        step,
        start=(),
        success=delivered,
        order=lambda state: (delivered(state), len(state), state),
        name=lambda state: " ".join(pair_name(*pair) for pair in state) or "0",
        werner=werner if fidelity else None,
    )


def swap_asap(
    links: int = 2, cutoff: int | str | None = None, noise: str = "depolarizing"
) -> Protocol:
    """A swap-as-soon-as-possible chain. For two links, cutoff=c keeps the cut-off a symbol."""
    n, memory = whole("links", links), memory_with(noise)
    title = f"Swap as soon as possible on {n} {'link' if n == 1 else 'links'}"
    symbolic = cutoff == CUTOFF.name
    if symbolic and links != 2:
        raise InputError("the cut-off can stay a symbol only with links=2. Give it a number.")
    age = None  # the cut-off, if it is a finite number
    if not (cutoff is None or symbolic or is_infinity(cutoff)):
        age = whole("cutoff", cutoff, least=0)
    # With two links the protocol is a tree of one swap, and has that tree's shortcuts.
    new = link(p, werner=w_0)
    tree = swap(new, new, p=p_s, decay=memory.noise(), cutoff=CUTOFF.symbol if symbolic else age)

    def shortcuts(at: Point) -> Iterator[Shortcut]:
        if at.get(p) == 0 or (at.get(p_s) == 0 and links > 1):
            yield NEVER
        elif symbolic:
            yield from from_tree.closed_form_shortcuts(substituted(tree, at))
        elif links == 2:
            # This chain is very sparse, so it beats the tree's floats as long as it can be built.
            for shortcut in from_tree.shortcuts(tree, at):
                last_resort = replace(shortcut, beats_chain="if too large to build")
                yield last_resort if shortcut.uses_floats else shortcut
        elif cutoff is None and at.get(p_s) == 1 and links > 1:  # no pair is ever lost
            yield from slowest_of_equal(p, sympy.Integer(links), sympy.S.Zero)

    parameters = (LINK, SWAP, WERNER, memory.decay)
    if symbolic:
        title += f", with cut-off c{memory.remark}"
        return Protocol(title, (*parameters, CUTOFF), shortcuts=shortcuts, symmetry=tree.symmetry)
    return Protocol(
        f"{title}, with {'no cut-off' if age is None else f'cut-off {age}'}{memory.remark}",
        parameters,
        ChainRecipe(
            lambda _: _chain(links, age, memory, fidelity=False),
            lambda _: _chain(links, age, memory, fidelity=True),
            size=lambda *_: 2 * (age or 1) if links == 2 else swap_asap_size.size(links, age)[0],
        ),
        shortcuts=shortcuts,
        symmetry=tree.symmetry,
    )


MODELS = {"swap-asap": swap_asap}
