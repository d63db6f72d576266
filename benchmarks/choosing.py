"""The best policy of `swap-policy`, beside plain policy iteration and beside Storm."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from scipy.sparse import csr_array

import qrsym
from benchmarks import plain_policy_iteration
from benchmarks.timing import TIMEOUT, Run, Task, figure, measure, require
from qrsym.analysis.objectives import symbolic_process, target_of
from qrsym.analysis.question import ask
from qrsym.decisions.number_kinds import FLOATS
from qrsym.decisions.policy_iteration import optimum
from qrsym.decisions.policy_values import Problem
from qrsym.work_limits import collect_garbage_rarely

# Links, cut-off and p, with p_s = 1/2.
CASES = ((4, 2, 0.5), (4, 6, 0.3), (5, 4, 0.3), (6, 2, 0.3))
LARGER = ((7, 2, 0.3), (9, 1, 0.3), (7, 3, 0.3), (8, 2, 0.3), (8, 3, 0.3))
_REPEATS = 10
_MAX_STATES = 10**7


def _name(links: int, cutoff: int) -> str:
    return f"swap-policy:links={links},cutoff={cutoff}"


def _warm_up() -> None:
    """Do the imports, and set the garbage collector as the command line does, for everyone."""
    collect_garbage_rarely()
    qrsym.policy(_name(2, 1), "latency", {"p": 0.5, "p_s": 0.5})


def ours(links: int, cutoff: int, p: float) -> Task:
    """qrsym from the model's name to the optimum."""
    _warm_up()

    def work() -> tuple[float, bool, qrsym.Model]:
        with qrsym.limits(_MAX_STATES):
            model = qrsym.model(_name(links, cutoff))
            found = qrsym.policy(model, "latency", {"p": p, "p_s": 0.5})
        return found.value, found.is_proved, model

    return work, lambda x: (*x[:2], len(x[2].chain.states))


def plain(links: int, cutoff: int, p: float) -> Task:
    """The baseline, from nothing to the optimum."""
    _warm_up()
    return lambda: plain_policy_iteration.least_latency(links, cutoff, p, 0.5), float


def _numeric(links: int, cutoff: int, p: float) -> Problem:
    """The process as arrays of floats, with the time as its cost."""
    protocol = qrsym.model(_name(links, cutoff)).protocol
    question = ask(protocol, "latency", {"p": p, "p_s": 0.5}, numbers=True)
    return target_of(question).problem(symbolic_process(question), question.at, FLOATS)


def _repeated(work: Callable[[], Any]) -> Task:
    """One solve is too short to time, so a task is several in a row."""
    return lambda: [work() for _ in range(_REPEATS)][-1], float


def ours_built(links: int, cutoff: int, p: float) -> Task:
    """qrsym in floats alone, as Storm works, with the process built and its numbers put in."""
    _warm_up()
    problem = _numeric(links, cutoff, p)

    def work() -> Any:  # each copy has none of the arrays that an earlier solve has cached
        return optimum(lambda _: replace(problem, graph=replace(problem.graph)), proves=False).cost

    return _repeated(work)


def storm(links: int, cutoff: int, p: float) -> Task:
    """Storm at its default settings, on the same arrays. Its PRISM reader is too slow for these."""
    import stormpy

    problem = _numeric(links, cutoff, p)
    graph = problem.graph
    shape = len(graph.owner), graph.size
    table = csr_array((problem.probabilities, (graph.action, graph.target)), shape).tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder[float](
        force_dimensions=False, has_custom_row_grouping=True
    )
    firsts = set(graph.first_actions.tolist())
    for row, column, x in zip(table.row.tolist(), table.col.tolist(), table.data, strict=True):
        if row in firsts:
            firsts.remove(row)
            builder.new_row_group(row)
        builder.add_next_value(row, column, x)
    labels = stormpy.models.StateLabeling(graph.size)
    for name, state in (("init", graph.origin), ("success", graph.size - 1)):
        labels.add_label(name)
        labels.add_label_to_state(name, state)
    time = stormpy.models.SparseRewardModel[float](
        optional_state_action_reward_vector=problem.costs.tolist()
    )
    parts = stormpy.models.SparseModelComponents[float](builder.build(), labels, {"time": time})
    built = stormpy.models.SparseMdp[float](parts)
    (task,) = stormpy.parse_properties('R{"time"}min=? [F "success"]')

    def work() -> Any:
        result = stormpy.model_checking(built, task, only_initial_states=True)
        return result.get_value(graph.origin)

    return _repeated(work)


def command(*words: str) -> Task:
    """A whole run of the command line."""
    line = [sys.executable, "-m", "qrsym", *words]
    return lambda: subprocess.run(line, check=True, capture_output=True), lambda _: None


def _ratio(run: Run | None, own: Run) -> str:
    return figure(run.seconds / own.seconds) if run else f"> {figure(TIMEOUT / own.seconds)}"


def from_the_name() -> Iterator[list[str]]:
    """Seconds from the model's name to the least latency, which must agree to 10 digits."""
    yield ["links", "cut-off", "states", "qrsym", "MB", "proved", "plain", "plain ÷ qrsym"]
    for case in (*CASES, *LARGER):
        if not (own := measure(ours, *case, timeout=60)):
            yield [*map(str, case[:2]), "", "time-out", "", "", "", ""]
            continue
        value, is_proved, states = own.answer
        cells = [
            f"{states:,}",
            figure(own.seconds),
            figure(own.megabytes),
            "yes" * is_proved or "no",
        ]
        other = measure(plain, *case) if case in CASES else None
        require(not other or abs(other.answer / value - 1) < 1e-10, "plain policy iteration")
        beside = [figure(other.seconds) if other else "time-out", _ratio(other, own)]
        yield [*map(str, case[:2]), *cells, *(beside if case in CASES else ["", ""])]


def against_storm() -> Iterator[list[str]]:
    """Milliseconds to solve the built process in floats, and the relative error of Storm."""
    yield ["links", "cut-off", "qrsym", "Storm", "qrsym ÷ Storm", "Storm's error"]
    for case in CASES:
        own, other = measure(ours_built, *case), measure(storm, *case)
        assert own and other
        require((error := abs(other.answer / own.answer - 1)) < 1e-2, "Storm")
        times = (figure(1000 * run.seconds / _REPEATS) for run in (own, other))
        yield [*map(str, case[:2]), *times, figure(own.seconds / other.seconds), f"{error:.0e}"]


def against_start_up() -> Iterator[list[str]]:
    """Seconds for a whole command: four links at cut-off 2, and the smallest question there is."""
    yield ["eval swap-policy:links=4,cutoff=2", "eval single-heralded", "ratio"]
    own = measure(command, "eval", _name(4, 2), "latency", "--at", "p=0.5", "--at", "p_s=0.5")
    least = measure(command, "eval", "single-heralded", "latency", "--at", "p=0.5")
    assert own and least
    yield [figure(x) for x in (own.seconds, least.seconds, own.seconds / least.seconds)]
