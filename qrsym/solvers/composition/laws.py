"""The law of every pair of a tree, from its links up, each in the form that suits it."""

import math
from contextlib import suppress
from threading import Lock

import numpy as np

from qrsym.errors import TooLargeError
from qrsym.solvers.composition import restarts
from qrsym.solvers.composition.attempts import Attempt, Form, Law, attempt, ball, sharpest
from qrsym.solvers.composition.pieces import LIFETIMES, Pieces, RoughError
from qrsym.solvers.composition.restarts import Kinks
from qrsym.solvers.composition.support import certain_werner, outline
from qrsym.solvers.composition.table import Table, require_table
from qrsym.solvers.composition.tree import Link, Node, rate

MAX_SPAN = 2**61  # steps, so that a sum of three times is a 64-bit integer
SHORT = 2**17  # steps up to which a table is the faster form
SHARED_VALUES = 2**22  # kept for later trees

AnyLaw = Law[Table] | Law[Pieces]
AnyAttempt = Attempt[Table] | Attempt[Pieces]
_Key = tuple[Node, int, bool]

_shared: dict[_Key, AnyLaw] = {}
_lock = Lock()


class Laws:
    """The subtrees of one tree, each computed once, with times in steps of `unit`."""

    def __init__(self, unit: int) -> None:
        self.unit = unit
        self._known: dict[_Key, AnyLaw] = {}

    def law(self, node: Node, intact: bool) -> AnyLaw:
        """The law of a pair that does come, with its w if `intact`."""
        for key in ((node, self.unit, True), (node, self.unit, intact)):
            if law := self._known.get(key) or _shared.get(key):
                break
        else:
            law = self._computed(node, intact)
        self._known[key] = law
        _share(key, law)
        return law

    def attempt(self, node: Node, intact: bool) -> AnyAttempt:
        """One attempt of the pair's own operation."""
        _require_span(node.time // self.unit)
        if isinstance(node, Link):
            end, w = Pieces.spike(node.time // self.unit, 1), ball(node.werner)
            failure = end.scaled(float(1 - node.p))
            return Attempt(float(node.p), end, failure, end, w, ({}, {}), Table.NOISE, Table.NOISE)
        a, b = (self.law(each, intact or node.distill) for each in node.inputs)
        length = max(a.pmf.end, b.pmf.end) + node.time // self.unit
        _require_span(length)
        if length > SHORT:
            with suppress(RoughError):
                x = _in_pieces(a)
                return attempt(node, x, x if a is b else _in_pieces(b), self.unit, intact)
        require_table(length)
        y = _in_table(a)
        return attempt(node, y, y if a is b else _in_table(b), self.unit, intact)

    def _computed(self, node: Node, intact: bool) -> AnyLaw:
        shape = outline(node)
        assert shape is not None
        fastest = shape.fastest // self.unit
        _require_span(fastest)
        if shape.certain:
            spike = Pieces.spike(fastest, 1)
            return Law(
                spike, spike, certain_werner(node), fastest, {fastest - 1: 0, fastest: 0}, 0, 1e-16
            )
        if isinstance(node, Link):
            return _link(node, fastest)
        return _repeated(self.attempt(node, intact), fastest)


def _require_span(steps: float) -> None:
    if not steps <= MAX_SPAN:
        raise TooLargeError(
            f"a wait can last more than {MAX_SPAN:.1e} steps, which is the limit. "
            "Take larger chances, longer cut-offs or fewer levels."
        )


def _share(key: _Key, law: AnyLaw) -> None:
    """Keep a small law for later trees, in place of those that went unused the longest."""
    if law.pmf.size <= SHORT:
        with _lock:
            _shared.pop(key, None)
            _shared[key] = law
            while sum(2 * each.pmf.size + 2**14 for each in _shared.values()) > SHARED_VALUES:
                del _shared[next(iter(_shared))]


def _link(link: Link, time: int) -> AnyLaw:
    loss, werner = min(rate(1 - link.p), 700), ball(link.werner)
    _require_span(time * (LIFETIMES / loss + 2) if loss else math.inf)
    tries = int(LIFETIMES / loss) + 2
    if time == 1 and tries > SHORT:
        pieces = Pieces.geometric(loss, 1, tries).scaled(float(link.p))
        return Law(pieces, pieces, werner, time, {0: 0}, Table.NOISE, Table.NOISE)
    require_table(time * tries)
    values = np.zeros(time * tries + 1)
    values[time::time] = float(link.p) * np.exp(-loss * np.arange(tries))
    table = Table(values)
    return Law(table, table, werner, time, {time - 1: 0}, Table.NOISE, Table.NOISE)


def _pieces(x: Table | Pieces, kinks: Kinks) -> Pieces:
    if isinstance(x, Pieces):
        return x
    return Pieces.of(x, [time + 1 for time, order in kinks.items() if order <= 3])


def _table(x: Table | Pieces) -> Table:
    return x if isinstance(x, Table) else x.table()


def _in_pieces(law: AnyLaw) -> Law[Pieces]:
    pmf = _pieces(law.pmf, law.kinks)
    intact = (
        None
        if law.intact is None
        else (pmf if law.intact is law.pmf else _pieces(law.intact, law.kinks))
    )
    noise = law.noise if pmf is law.pmf else law.noise + Pieces.NOISE
    return Law(pmf, intact, law.werner, law.fastest, law.kinks, law.error, noise)


def _in_table(law: AnyLaw) -> Law[Table]:
    pmf = _table(law.pmf)
    intact = None if law.intact is None else (pmf if law.intact is law.pmf else _table(law.intact))
    return Law(pmf, intact, law.werner, law.fastest, law.kinks, law.error, law.noise)


def _repeated(once: AnyAttempt, fastest: int) -> AnyLaw:
    """The law of the first success."""
    chance, failure = once.chance, once.failure
    _require_span(1 / chance if chance else math.inf)
    ends: list[Table | Pieces] = [once.success]
    if once.intact and once.intact is not once.success:
        ends.append(once.intact)
    theta = restarts.pole(failure, chance)
    length = restarts.span(once.success.scaled(chance), failure, chance, theta)
    _require_span(length)
    kinks = _restarted(*once.kinks, fastest)
    if length > SHORT:
        with suppress(RoughError):
            smooth = [_pieces(end, once.kinks[0]).scaled(chance) for end in ends]
            kernel = _pieces(failure, once.kinks[1])
            pieces = restarts.by_collocation(smooth, kernel, chance, theta, length, kinks)
            # Samples can miss a narrow peak. The total, which must be 1, does not.
            if (defect := max(abs(each.total() - 1) for each in pieces)) < 1e-10:
                return _law(once, pieces, fastest, kinks, Pieces.NOISE + 2 * defect)
    require_table(length)
    rough = [_table(end).scaled(chance) for end in ends]
    tables = restarts.by_transform(rough, _table(failure), chance, length)
    for table in tables:
        table.values[:fastest] = 0
    return _law(once, tables, fastest, kinks, Table.NOISE)


def _law(
    once: AnyAttempt, sequences: list[Form], fastest: int, kinks: Kinks, noise: float
) -> Law[Form]:
    shapes = [each.scaled(1 / each.total()) for each in sequences]
    error, noise = once.error + noise, max(once.noise, noise)
    return Law(
        shapes[0], shapes[-1] if once.intact else None, once.werner, fastest, kinks, error, noise
    )


def _restarted(successes: Kinks, failures: Kinks, fastest: int) -> Kinks:
    """Each failure moves a kink by one of its own, and smooths it."""
    kinks = {time: order for time, order in successes.items() if time >= fastest}
    kinks[fastest - 1] = min(successes.get(fastest - 1, 0), 1)
    sharp = list(failures.items())[:12]
    fresh = kinks
    while fresh:
        moved = [(t + u, i + j + 1) for t, i in fresh.items() for u, j in sharp if u]
        before, kinks = kinks, sharpest([*kinks.items(), *moved])
        fresh = {time: order for time, order in kinks.items() if before.get(time) != order}
    return kinks | {fastest - 1: kinks.get(fastest - 1, 0)}
