"""A chain whose nodes swap as soon as they can, after Iñesta et al., arXiv:2207.06533."""

from collections import Counter
from collections.abc import Callable, Iterator
from copy import copy
from functools import cache
from itertools import product, tee

import sympy
from sympy import Expr

from qrsym.budget import require_size
from qrsym.errors import InputError
from qrsym.families import cutoff as any_cutoff
from qrsym.families.renewal import NEVER
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, explore, times, together
from qrsym.protocols.declaration import Known, Parameter, Point, Protocol, symbols, whole
from qrsym.protocols.nested import LINK
from qrsym.protocols.two_link import SWAP
from qrsym.solvers.passage import Passage

PARAMETERS = (
    LINK,
    SWAP,
    Parameter("w_0", "The Werner parameter of a new pair", default=1, werner=True),
    Parameter(
        "decay",
        "What one step of storage leaves of a Werner parameter, exp(-tau/t_coh)",
        werner=True,
    ),
)
CUTOFF = Parameter("c", "The age at which a pair is discarded", "count", option="cutoff")
p, p_s, w_0, decay = symbols(PARAMETERS)

Span = tuple[int, int]  # the two nodes of a pair
Run = tuple[Span, tuple[int, ...], int]  # a joined pair, the stored pairs in it, its new links
State = tuple[tuple[Span, int], ...]  # the stored pairs and their ages


def _attempts(spans: tuple[Span, ...], links: int) -> Iterator[tuple[tuple[Run, ...], Expr]]:
    """Free links try, and each run of adjacent pairs is swapped: it lasts whole or not at all."""
    lefts, rights = {a for a, _ in spans}, {b for _, b in spans}
    free = [i for i in range(links) if i not in lefts and i + 1 not in rights]
    stored = tuple((span, (index,), 0) for index, span in enumerate(spans))
    for made, chance in together(*(either(p, (((i, i + 1), (), 1),), ()) for i in free)):
        ending: dict[int, Run] = {}
        for (a, b), parts, new in sorted(sum(made, stored)):
            (first, _), earlier, fresh = ending.pop(a, ((a, a), (), 0))
            ending[b] = ((first, b), earlier + parts, fresh + new)
        fates = (_swapped(run) for run in sorted(ending.values()))
        for kept, also in together(*fates):
            yield sum(kept, ()), times(chance, also)


@cache
def _swapped(run: Run) -> Outcomes[tuple[Run, ...]]:
    swaps = len(run[1]) + run[2] - 1
    return either(p_s**swaps, (run,), ()) if swaps else certain((run,))


def _rule(
    links: int, cutoff: int | None
) -> Callable[[State], Iterator[tuple[State, list[Run], Expr]]]:
    """One step: each outcome's state, where its pairs came from, and its probability."""

    @cache
    def attempts(spans: tuple[Span, ...]) -> Iterator[tuple[tuple[Run, ...], Expr]]:
        # Ages play no part, so states share this. It is lazy so that a limit can cut it short.
        return tee(_attempts(spans, links), 1)[0]

    whole_chain, ageing = (0, links), cutoff is not None

    def step(state: State) -> Iterator[tuple[State, list[Run], Expr]]:
        ages = [age + ageing for _, age in state]
        for runs, chance in copy(attempts(tuple([span for span, _ in state]))):
            if runs and runs[0][0] == whole_chain:
                yield ((whole_chain, 0),), [runs[0]], chance
                continue
            pairs, origins = [], []
            for run in runs:
                age = max([ages[i] for i in run[1]]) if run[1] else 0
                if cutoff is None or age < cutoff:
                    pairs.append((run[0], age))
                    origins.append(run)
            yield tuple(pairs), origins, chance

    return step


@cache
def _holdings(links: int, ages: int | None, outcomes: bool) -> int:
    """The ways to hold pairs younger than `ages` or, with `outcomes`, to step on from those.

    Held pairs do not touch. Inside each lies a chain of two links fewer, with younger pairs.
    """
    # By position: (the pieces in the run that ends there, up to 2; whether the last was held).
    ways = [Counter({(0, False): 1}), *(Counter[tuple[int, bool]]() for _ in range(links))]
    for at in range(links):
        for (pieces, held), number in ways[at].items():
            ways[at + 1][0, False] += number
            joined, longer = number * (2 if pieces == 1 else 1), min(pieces + 1, 2)  # swaps fail
            ways[at + 1][longer, False] += joined * outcomes
            for length in () if held else range(1, links - at + 1):
                ways[at + length][longer, True] += joined * _inside(length, ages, outcomes)
    return ways[-1].total()


def _inside(length: int, ages: int | None, outcomes: bool) -> int:
    younger = [None] if ages is None else range(ages)
    return sum(_holdings(max(length - 2, 0), age, outcomes) for age in younger)


def _require_size(links: int, cutoff: int | None) -> None:
    """Refuse a chain before building it. The counts rise so fast that a few sizes settle it."""
    ages = cutoff and min(cutoff, 100)
    for size in range(2, links + 1):
        require_size(*(_holdings(size, ages, x) - _inside(size, ages, x) for x in (False, True)))


def _chain(links: int, cutoff: int | None) -> Chain:
    _require_size(links, cutoff)
    step, done = _rule(links, cutoff), (((0, links), 0),)

    def name(state: State) -> str:
        pairs = (f"{a}-{b}" + f":{age}" * (cutoff is not None) for (a, b), age in state)
        return "S" if state == done else " ".join(pairs) or "0"

    return Chain.from_rule(
        lambda state: ((following, chance) for following, _, chance in step(state)),
        (),
        done,
        order=lambda state: (state == done, len(state), state),
        name=name,
    )


def _werner(links: int, cutoff: int | None) -> Passage:
    """Weigh each path by the delivered pair's Werner parameter.

    Only the pairs that end up in the delivered one count. So each pair is marked at birth as one
    that will or will not, marked pairs pay `decay` each step, and a wrong guess ends the path.
    Every path of the protocol then has exactly one marking that gets through.
    """
    _require_size(links, cutoff)
    step, done = _rule(links, cutoff), (((0, links), 0),)
    delivery = (done, (True,))

    @cache
    def factor(stored: int, delivered: bool) -> Expr:
        return decay**stored * w_0 ** (links * delivered)

    def marked_step(node: tuple[State, tuple[bool, ...]]) -> Outcomes[object]:
        state, marks = node
        for following, origins, chance in () if node == delivery else step(state):
            inherited = [{marks[i] for i in parts} for _, parts, _ in origins]
            if sum(marks[i] for _, parts, _ in origins for i in parts) < sum(marks):
                continue
            if all(len(kinds) < 2 for kinds in inherited):
                for guess in product(*(kinds or (False, True) for kinds in inherited)):
                    if following != done or guess[0]:
                        yield (
                            (following, guess),
                            times(chance, factor(sum(marks), following == done)),
                        )

    nodes, rows = explore(marked_step, ((), ()))
    found = Passage.of(rows, [0], {nodes.index(delivery)})
    return Passage(found.states, found.edges, weighted=True).pruned().lumped()


def swap_asap(links: int = 2, cutoff: int | str | None = None) -> Protocol:
    """A swap-as-soon-as-possible chain. For two links, cutoff=c keeps the cut-off a symbol."""
    whole("links", links)
    title = f"Swap as soon as possible on {links} link{'s' * (links > 1)}"

    def formulae(at: Point, c: Expr) -> dict[str, Known]:
        never = 0 in (at.get(p), at.get(p_s))
        return NEVER if never else any_cutoff.known(p, p_s, w_0, decay, c)

    if cutoff == CUTOFF.name:
        if links != 2:
            raise InputError("the cut-off can stay a symbol only with links=2. Give it a number.")
        return Protocol(
            f"{title}, with cut-off c",
            (*PARAMETERS, CUTOFF),
            known=lambda at: formulae(at, CUTOFF.symbol),
        )
    age = None if cutoff is None else whole("cutoff", cutoff, least=0)
    # A long cut-off on two links is quicker from its formula than from its chain.
    long = links == 2 and age is not None and age > 100
    return Protocol(
        f"{title}, with " + ("no cut-off" if age is None else f"cut-off {age}"),
        PARAMETERS,
        lambda: _chain(links, age),
        lambda at: (
            formulae(at, sympy.Integer(age))
            if long and all(at.get(x, x).is_number for x in (p, p_s))
            else {}
        ),
        lambda: _werner(links, age),
    )


MODELS = {"swap-asap": swap_asap}
