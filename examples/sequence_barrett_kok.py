"""Check SeQUeNCe's Barrett–Kok link against the model `double-heralded`. See docs/sequence.md."""

import argparse
import math
import sys
from typing import Any, NamedTuple

import numpy as np
from sequence.components.optical_channel import ClassicalChannel, QuantumChannel
from sequence.kernel.timeline import Timeline
from sequence.resource_management import action_condition_set as rules
from sequence.resource_management.rule_manager import Rule
from sequence.topology.node import BSMNode, QuantumRouter

import qrsym


class Hardware(NamedTuple):
    memory: float  # the probability that a bright memory emits into the fibre
    detector: float  # the probability that a detector sees a photon
    arm_km: float  # from either router to the BSM node
    db_per_km: float = 0.2

    @property
    def eta(self) -> float:
        """The probability that a bright memory causes a click."""
        return self.memory * 10 ** (-self.db_per_km * self.arm_km / 10) * self.detector


SETTINGS = (Hardware(1.0, 1.0, 0.5), Hardware(0.9, 0.8, 5), Hardware(0.6, 0.8, 10))


def probabilities(eta: float, merged: float) -> dict[str, float]:
    """p_1 and p_2, if two detected photons look like one click with probability `merged`."""
    one_bright, both_bright = eta, 2 * eta * (1 - eta) + merged * eta**2
    p_1 = one_bright / 2 + both_bright / 4
    return {"p_1": p_1, "p_2": eta**2 / 2 / p_1}  # only one bright memory can click again


class Router(QuantumRouter):  # type: ignore[misc]
    """SeQUeNCe's router, counting. It excites its memory once a round and calls `get` each time."""

    rounds = attempts = 0

    def get(self, photon: Any, **kwargs: Any) -> None:
        self.rounds += 1
        self.attempts += self.protocols[0].ent_round == 1
        super().get(photon, **kwargs)


def first_pair(hardware: Hardware, rng: np.random.Generator) -> tuple[int, int, float]:
    """The rounds, attempts and microseconds that a new network takes to herald one pair."""
    timeline, metres = Timeline(), 1000 * hardware.arm_km
    parts = {
        "MemoryArray": {"efficiency": hardware.memory},
        "SingleAtomBSM": {"detectors": 2 * [{"efficiency": hardware.detector}]},
    }
    seeds = rng.integers(2**63, size=3)
    a, b = Router("a", timeline, 1, seeds[0], parts), Router("b", timeline, 1, seeds[1], parts)
    middle = BSMNode("m", timeline, ["a", "b"], seeds[2], parts)
    for end, other in ((a, b), (b, a)):
        fibre = QuantumChannel(f"{end.name} fibre", timeline, hardware.db_per_km / 1000, metres)
        fibre.set_ends(end, "m")
        for source, target, arms in ((end, middle, 1), (middle, end, 1), (end, other, 2)):
            channel = ClassicalChannel(f"{source.name} to {target.name}", timeline, arms * metres)
            channel.set_ends(source, target.name)
    timeline.init()
    # The generation rules that a reservation would load: they retry until the memory is entangled.
    for index, action in enumerate((rules.eg_rule_action_request, rules.eg_rule_action_await)):
        link = {"mid": "m", "path": ["a", "b"], "index": index, "name": "a", "reservation": "pair"}
        rule = Rule(10, action, rules.eg_rule_condition, link, {"memory_indices": [0]})
        rule.set_reservation("pair")
        (a, b)[index].resource_manager.load(rule)
    timeline.run()
    ends = [router.resource_manager.memory_manager[0] for router in (a, b)]
    if any(end.state != "ENTANGLED" for end in ends):
        raise RuntimeError("SeQUeNCe ran out of events before it heralded a pair.")
    return a.rounds, a.attempts, ends[0].entangle_time / 1e6


def timed(first: float, second: float) -> qrsym.Model:
    """The same link, with rounds that take these times."""
    rows = [{0: "1 - p_1", 1: "p_1"}, {0: "1 - p_2", 2: "p_2"}, {}]
    chain = qrsym.Chain.from_matrix(rows, duration={0: first, 1: second})
    return qrsym.model(chain, name="timed double-heralded")


def compare(hardware: Hardware, samples: int, rng: np.random.Generator) -> bool:
    """Print the verdicts on one setting: in rounds, and on the clock."""
    rounds, attempts, clock = np.array([first_pair(hardware, rng) for _ in range(samples)]).T
    # SeQUeNCe picks a detector for each photon separately, and dead time hides a second click.
    derived, textbook = (probabilities(hardware.eta, merged) for merged in (1 / 2, 1))
    arm = 5 * hardware.arm_km  # light takes 5 µs a kilometre
    peer = 2 * arm
    step = 2 * peer + arm + arm  # negotiation and reply, photon, herald
    equal = step + peer / (1 + derived["p_1"])  # each attempt adds a message to pair the memories
    # A photon waits for the fibre's next time bin, which adds some nanoseconds to each round.
    tick = math.gcd(round(step), round(peer))
    verdicts = {
        "rounds": qrsym.check("double-heralded", rounds, derived),
        "rounds, textbook mapping": qrsym.check("double-heralded", rounds, textbook),
        "clock": qrsym.check(timed(step + peer, step), (clock / tick).round() * tick, derived),
        "clock, not rounded": qrsym.check(timed(step + peer, step), clock, derived),
        "clock, equal rounds": qrsym.check("double-heralded", clock, derived | {"tau": equal}),
    }
    p_1, p_2 = derived.values()
    print(f"{hardware}: eta = {hardware.eta:.4f}, p_1 = {p_1:.4f}, p_2 = {p_2:.4f}")
    print(f"Round 1 takes {step + peer:g} µs and round 2 takes {step:g} µs.\n{verdicts['clock']}\n")
    for label, verdict in verdicts.items():
        mean = verdict.statistics[0]
        print(
            f"{label}: {'agrees' if verdict else 'disagrees'} (p-value {verdict.p_value:.2g}), "
            f"mean {mean.observed:.2f} ({mean.low:.2f} to {mean.high:.2f}) against {mean.exact:.2f}"
        )
    rest = abs(clock - step * rounds - peer * attempts) / rounds
    print(f"The clock is off those lengths by {1000 * rest.max():.1f} ns a round at most.\n")
    return bool(verdicts["rounds"] and verdicts["clock"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1500, help="latencies for each setting")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.samples < 1 or options.seed < 0:
        parser.error("--samples must be 1 or more, and --seed 0 or more.")
    streams = np.random.default_rng(options.seed).spawn(len(SETTINGS))
    agreed = [compare(h, options.samples, rng) for h, rng in zip(SETTINGS, streams, strict=True)]
    print(f"In rounds and on the clock, {sum(agreed)} of {len(agreed)} settings agree.")
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
