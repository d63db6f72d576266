"""Step rules that keep pairs, against explicit density matrices and calculations by hand."""

import dataclasses
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import density_matrices as dm
import numpy as np
import pytest
import sympy

import qrsym
from qrsym import Chain, certain, either, followed, pairs, together

BELL = {"bell": [0.9, 0.02, 0.01, 0.07]}
FLIPPING = {"bell": [0.3, 0.6, 0.1, 0]}


def attempt(p, noise):
    return followed(
        either(p, True, False), lambda made: pairs.new(noise) if made else certain(None)
    )


def two_links(operation, new, memory, cutoff):
    """The step of one operation on two links. A state is (left, right, age), or (pair,) if done."""

    def side(pair, p):
        return pairs.store(pair, memory) if pair else attempt(p, new)

    def join(a, b, age):
        if a and b:
            made = pairs.swap(a, b) if operation == "swap" else pairs.distill(a, b, operation)
            return followed(made, lambda pair: certain((pair,) if pair else (None, None, 0)))
        return certain((None, None, 0) if age == cutoff else (a, b, age))

    def step(state):
        a, b, age = state
        both = together(side(a, 0.5), side(b, 0.7))
        return followed(both, lambda x: join(*x, age + bool(a or b)))

    return step


def model_of(step, **more):
    more = {"pair": lambda x: x[0]} | more
    return qrsym.model(Chain.from_rule(step, (None, None, 0), lambda x: len(x) == 1, **more))


@pytest.mark.parametrize("operation", ["swap", "bbpssw", "dejmps"])
@pytest.mark.parametrize(
    ("new", "memory"),
    [(0.9, 0.95), (0.98, {"dephasing": 0.9}), (BELL, {"dephasing": 0.9}), (FLIPPING, FLIPPING)],
)
def test_a_rule_agrees_with_density_matrices(operation, new, memory, tmp_path):
    model = model_of(two_links(operation, new, memory, cutoff=2))
    links = dm.Tree(0.5, new), dm.Tree(0.7, new)
    expected, _ = dm.Tree(1, 1, 0, links, operation, (memory, memory), 2).values(250)
    (path := tmp_path / "rule.toml").write_text(qrsym.export(model, "toml"), encoding="utf-8")
    for quantity, value in expected.items():
        np.testing.assert_allclose(model.value(quantity), value, atol=1e-10, err_msg=quantity)
    for quantity in ("latency", "bell"):
        assert qrsym.model(path).exact(quantity) == model.exact(quantity)
        np.testing.assert_allclose(model.formula(quantity).function()(), expected[quantity])


@pytest.mark.parametrize("method", ["bbpssw", "dejmps"])
def test_symbolic_noise_holds_also_where_a_distillation_cannot_pass(method):
    model = model_of(two_links(method, {"bell": ["rest", "e", 0, 0]}, {"dephasing": "d"}, 1))
    formula = model.formula("bell")
    for e, d in ((0.1, 0.9), (0, 1), (1, 1), (0.2, 0)):
        links = (dm.Tree(p, {"bell": [1 - e, e, 0, 0]}) for p in (0.5, 0.7))
        tree = dm.Tree(1, 1, 0, tuple(links), method, ({"dephasing": d},) * 2, 1)
        expected = tree.values(250)[0]["bell"]
        at = {"e": e, "d": d}
        written = np.array(formula.expr.subs(at), float).ravel()
        for found in (model.value("bell", **at), formula.function()(**at), written):
            np.testing.assert_allclose(found, expected, atol=1e-10)


def test_two_distillations_in_one_step():
    def step(state):
        if not state:
            return together(pairs.new(BELL), pairs.new(0.9))

        def again(first):
            if first is None:
                return certain(None)
            return followed(pairs.new(BELL), lambda x: pairs.distill(first, x, "dejmps"))

        made = followed(pairs.distill(*state, "dejmps"), again)
        return followed(made, lambda pair: certain((pair,) if pair else ()))

    model = qrsym.model(Chain.from_rule(step, (), lambda x: len(x) == 1, pair=lambda x: x[0]))
    a, b = dm.noisy(dm.PERFECT, BELL), dm.noisy(dm.PERFECT, 0.9)
    weights = dm.bell_weights(dm.distilled(dm.distilled(a, b, "dejmps"), a, "dejmps"))
    assert model.value("latency") == pytest.approx(2 / weights.sum())
    assert model.value("bell") == pytest.approx(weights / weights.sum())


def test_a_pair_that_outlasts_a_delivery_keeps_its_noise():
    """Each step delivers the stored pair and stores a new one. Only the first pair is perfect."""

    def step(state):
        return together(pairs.store(state[1], {"dephasing": "d"}), pairs.new("w"))

    ((perfect, _),) = pairs.new()
    given = {"restart": False, "pair": lambda x: x[0]}
    model = qrsym.model(Chain.from_rule(step, (None, perfect), lambda x: bool(x[0]), **given))
    assert model.formula("qber-x").expr.equals(sympy.sympify("(1 - d*w)/2"))
    assert model.formula("qber-z").expr.equals(sympy.sympify("(1 - w)/2"))


def test_several_pairs_delivered_at_once_count_alike():
    def step(_):
        return [
            *together(pairs.new(0.9), pairs.new(0.5), {0: "1/2"}),
            *together(pairs.new(0.1), {0: "1/2"}),
        ]

    chain = Chain.from_rule(step, (0,), lambda x: len(x) - 1, pair=lambda x: x[:-1])
    assert qrsym.model(chain).exact("werner") == Fraction(9 + 5 + 1, 30)


def waiting_at_rates(rate, **more):
    """A pair comes at the rate a, and is used at the rate b."""

    def step(state):
        if not state:
            return [((pair,), "a") for pair, _ in pairs.new("w")]
        jumps = [((pair,), x) for pair, x in pairs.decay(state[0], rate)]
        return [*jumps, (("used", state[0]), "b")]

    given = {"rates": True, "pair": lambda x: x[1]} | more
    return qrsym.model(Chain.from_rule(step, (), lambda x: len(x) == 2, **given))


def test_a_pair_decays_in_continuous_time():
    """The mean of exp(−rt) over an exponential time of rate b is b/(b + r)."""
    model = waiting_at_rates({"dephasing": "r", "depolarizing": "g"})
    assert model.formula("qber-x").expr.equals(sympy.sympify("(1 - w*b/(b + r + g))/2"))
    assert model.formula("qber-z").expr.equals(sympy.sympify("(1 - w*b/(b + g))/2"))
    assert model.exact("latency", a=2, b=4) == Fraction(3, 4)
    assert model.exact("qber-x", a=2, b=4, r=0, g=0, w=1) == 0
    with pytest.raises(qrsym.InputError, match="r must be"):
        model.value("qber-x", a=2, b=4, r=-1, g=0, w=1)


def test_the_latency_builds_no_state_for_noise_that_cannot_affect_it():
    calls = []

    def step(state):
        calls.append(state)
        return two_links("swap", BELL, {"dephasing": "d", "depolarizing": "g"}, 20)(state)

    with qrsym.limits(max_states=60):  # the fidelity needs four times as many
        model = model_of(step)
        assert len(calls) == len(set(calls)) == 41
        assert model.chain.matrix.free_symbols == set()
        assert model.formula("latency").function()() == pytest.approx(
            1 / 0.5 + 1 / 0.7 - 1 / 0.85, 1e-5
        )
        with pytest.raises(qrsym.InputError, match="states"):
            model.value("fidelity", d=0.9, g=0.9)
    assert model.parameters == ("d", "g")
    assert model.value("fidelity", d=0.9, g=0.9) < 0.9
    assert len(calls) == 41


def test_a_rule_with_pairs_has_a_latency_without_pair():
    step = two_links("dejmps", BELL, {"dephasing": 0.9}, 2)
    model = model_of(step, pair=None)
    assert model.exact("latency") == model_of(step).exact("latency")
    with pytest.raises(qrsym.InputError, match="takes pair="):
        model.value("fidelity")


def test_values_put_into_a_chain_reach_its_noise():
    chain = model_of(two_links("swap", "w", {"dephasing": "d"}, 1)).chain
    model = qrsym.model(chain.subs({"w": "u^2", "d": 0.9}).subs({"u": "v"}))
    assert model.parameters == ("v",)
    assert model.exact("qber-z", v=0.5) == (1 - Fraction(1, 16)) / 2


class Named(NamedTuple):
    done: bool
    pair: object


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    done: bool
    pair: object


class Plain:
    def __init__(self, done, pair):
        self.done, self.pair = done, pair

    def __eq__(self, other):
        return vars(self) == vars(other)

    def __hash__(self):
        return hash((self.done, self.pair))

    def __repr__(self):
        return f"{self.done} {self.pair}"


class Private(Plain):
    __slots__ = ("__held",)
    pair = property(lambda self: self.__held)

    def __init__(self, done, pair):
        self.done, self.__held = done, pair

    def __eq__(self, other):
        return (self.done, self.pair) == (other.done, other.pair)

    __hash__ = Plain.__hash__


class Couple(tuple):
    done, pair = property(lambda self: self[0]), property(lambda self: self[1])

    def __new__(cls, done, pair):
        return super().__new__(cls, (done, pair))


class Members(frozenset):
    done = property(lambda self: dict(self)["done"])
    pair = property(lambda self: dict(self)["pair"])


@pytest.mark.parametrize(
    "state",
    [
        Named,
        Frozen,
        Plain,
        Private,
        Couple,
        lambda done, pair: Members([("done", done), ("pair", pair)]),
    ],
)
def test_a_state_may_be_any_hashable_value_and_the_rule_may_be_cached(state):
    @cache
    def step(x):
        held = pairs.store(x.pair, "d") if x.pair else pairs.new()
        return list(followed(held, lambda y: either("p", state(True, y), state(False, y))))

    for _ in range(2):
        chain = Chain.from_rule(step, state(False, None), lambda x: x.done, pair=lambda x: x.pair)
        # The pair is stored for a geometric number of steps from 0.
        assert qrsym.model(chain).formula("werner").expr.equals(sympy.sympify("p/(1 - d*(1 - p))"))


def test_a_rule_learns_nothing_by_comparing_its_pairs():
    """If it could tell that two pairs have the same error, their swap would be perfect."""

    def step(state):
        if not state:
            return together(pairs.new(BELL), pairs.new(BELL))
        a, b = state
        assert a != b and len({a, b}) == 2 and repr(a) == repr(b)
        return together(pairs.swap(a, b))

    chain = Chain.from_rule(step, (), lambda x: len(x) == 1, pair=lambda x: x[0])
    assert qrsym.model(chain).value("fidelity") == pytest.approx(sum(x * x for x in BELL["bell"]))
    ((a, _),), ((b, _),) = pairs.new(0.9), pairs.new(0.8)
    for look in (lambda: max(a, b), lambda: a > 0.5, lambda: 0.9 * a, lambda: float(a)):
        with pytest.raises(qrsym.InputError, match="cannot compare pairs"):
            look()


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (lambda x: None, "pair= returns None, which is not a pair"),
        (lambda x: 0.9, "pair= returns 0.9, which is not a pair"),
        (lambda x: pairs.new(), "give outcomes"),
        (lambda x: (x[0], x[0]), "returns 2 pairs"),
        ("done", "must be a function"),
    ],
)
def test_pair_must_return_a_pair(pair, cause):
    with pytest.raises(qrsym.InputError, match=cause):
        model_of(two_links("swap", 0.9, 0.9, 1), pair=pair)


def test_other_mistakes_with_pairs_are_named():
    def built(word, start=(), **more):
        def step(state):
            return together(word(state[0]) if state else pairs.new())

        return Chain.from_rule(step, start, more.pop("success", lambda x: False), **more)

    ((noisy, _),) = pairs.new(0.9)
    delivering = {"success": len, "restart": False, "pair": lambda x: x[0]}
    for build, cause in (
        (lambda: built(lambda x: pairs.swap(x, x)), "same stored pair twice"),
        (lambda: built(lambda x: pairs.swap(x, None)), "test for None first"),
        (lambda: built(lambda x: pairs.store(pairs.new(), 1)), "qrsym.followed"),
        (lambda: built(lambda x: pairs.decay(x, 1)), "has none"),
        (lambda: built(lambda x: pairs.decay(x, -1), rates=True), "0 or more"),
        (lambda: built(lambda x: pairs.decay(x, {"bell": 1}), rates=True), "unknown kind"),
        (lambda: built(lambda x: pairs.decay(x, 1), rates=True, **delivering), "deliver again"),
        (lambda: qrsym.model(built(certain, (noisy,), **delivering)).value("werner"), "the start"),
    ):
        with pytest.raises(qrsym.InputError, match=cause):
            build()


def test_a_werner_entry_acts_after_the_same_noise_on_the_pair():
    def entry(state):
        return BELL if state else 1

    def step(_):
        return together(pairs.new(BELL))

    chain = Chain.from_rule(step, (), len, werner=entry, pair=lambda x: x[0])
    expected = dm.bell_weights(dm.noisy(dm.noisy(dm.PERFECT, BELL), BELL))
    assert qrsym.model(chain).value("bell") == pytest.approx(expected)


def test_werner_entries_are_refused_where_the_start_holds_a_pair():
    def step(state):
        return followed(pairs.store(state[1], 0.9), lambda x: certain(((state[0] + 1) % 3, x)))

    ((perfect, _),) = pairs.new()
    with pytest.raises(qrsym.InputError, match="the start holds a pair"):
        Chain.from_rule(step, (0, perfect), lambda x: x[0] == 2, werner=lambda x: 0.5)


def after_two_pairs(last, *middle):
    """The Werner parameter if two pairs are made, pass through some steps, and one is delivered."""
    steps = [lambda: together(pairs.new("a"), pairs.new("b")), *middle, last]

    def step(state):
        return followed(steps[state[0]](*state[1]), lambda x: certain((state[0] + 1, x)))

    chain = Chain.from_rule(step, (0, ()), lambda x: x[0] == len(steps), pair=lambda x: x[1][0])
    return qrsym.model(chain).formula("werner").expr


def test_a_pair_cannot_be_used_twice():
    def swap(a, b):
        return together(pairs.swap(a, b))

    def keep_on_failure(a, b):
        return followed(pairs.distill(a, b), lambda new: certain((new or a,)))

    for steps in ([swap, lambda a, b: certain((a, a))], [keep_on_failure]):
        with pytest.raises(qrsym.InputError, match="uses one pair twice"):
            after_two_pairs(*steps)
    unused_copies = after_two_pairs(lambda a, b: together(pairs.swap(a, b), {a: 1}, {b: 1}))
    assert unused_copies == sympy.sympify("a * b")


def test_a_pair_in_an_object_without_equality_is_refused():
    class Box:
        def __init__(self, pair):
            self.pair = pair

    with pytest.raises(qrsym.InputError, match="class Box"):
        after_two_pairs(lambda a, b: certain((b, Box(a))))
