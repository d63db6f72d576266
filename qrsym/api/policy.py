"""`policy` finds the best policy of a model with choices, and returns it as a `Policy`.

analysis/best_policy.py does the work. With `along`, the result is that of piecewise.py.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import overload

from sympy import Expr

from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.numeric_value import decimal, precision
from qrsym.analysis.best_policy import BestPolicy, Chosen, best_policy
from qrsym.analysis.question import ask
from qrsym.api import model as models
from qrsym.api.export import export
from qrsym.api.formula import Formula
from qrsym.api.piecewise import PiecewisePolicy, piecewise_policy
from qrsym.api.policy_report import OnePolicy, as_text, in_words
from qrsym.decisions.corners import Corner
from qrsym.errors import InputError, TooLargeError, note
from qrsym.formats.output_files import require_writable, write_whole
from qrsym.formats.protocol_files import MAX_MEGABYTES
from qrsym.templating import render
from qrsym.text.console_encoding import for_console


class TradeOffCorner(OnePolicy):
    """A policy at a corner of the trade-off between rate and fidelity.

    throughput, werner, fidelity   their values under this policy
    value                          that of the quantity that was asked for
    actions, model                 as for a Policy
    """

    def __init__(self, best: BestPolicy, corner: Corner) -> None:
        super().__init__(Chosen(best.asked, best.target, best.process, corner.policy))
        assert best.trade_off
        question, given = best.asked, best.trade_off.evaluation(corner.rewards)
        tau = float(question.at[question.tau.symbol])
        with precision(128):
            self.throughput = float(given["throughput"]) / tau
            self.werner, self.fidelity = float(given["werner"]), float(given["fidelity"])
            self.value = float(given.value_of(question.quantity)) * float(question.unit)

    def __repr__(self) -> str:
        return f"<Corner: throughput {self.throughput:.6g}, fidelity {self.fidelity:.6g}>"


class Policy(OnePolicy):
    """The result of `qrsym.policy`. Print it for a report.

    value       the optimum of the quantity
    exact       that as a SymPy fraction, or None if it is none or is not proved
    is_proved   whether its optimality was confirmed in fractions, and not only in floating point
    actions     the action in each state with a choice that the policy reaches
    model       the ordinary Model that the policy leaves, with its parameters still symbols
    formula     the quantity's Formula in that model
    corners     for a key rate or a fidelity: the trade-off between the two, by rising throughput
    """

    def __init__(self, best: BestPolicy) -> None:
        super().__init__(best)
        self._best, self.is_proved, self.value = best, best.is_proved, float(best.value)

    @cached_property
    def exact(self) -> Expr | None:
        if not self.is_proved or math.isinf(self.value):
            return None
        try:
            found = self._best.exact
        except InputError:  # it is irrational, or too long
            return None
        return found if found.is_Rational else None

    @cached_property
    def formula(self) -> Formula:
        question = self._best.asked
        return Formula(
            self._best.under_policy(replace(question, chains=replace(question.chains, at={})))
        )

    @cached_property
    def corners(self) -> list[TradeOffCorner]:
        if not (walk := self._best.trade_off):
            return []
        found, is_complete = walk.all_corners()
        if not is_complete:
            note(f"only {len(found):,} of the corners are listed. --force lists them all.")
        return [TradeOffCorner(self._best, x) for x in found]

    @allowing_long_integers()
    def json(self) -> str:
        """The result as JSON, which has no infinity, so that is the text "inf"."""
        record: dict[str, object] = {
            "value": "inf" if math.isinf(self.value) else self.value,
            "exact": None if self.exact is None else str(self.exact),
            "actions": as_text(self.actions),
            "is_proved": self.is_proved,
        }
        if self._best.trade_off:
            names = ("throughput", "werner", "fidelity", "value")
            record["corners"] = [
                {name: getattr(x, name) for name in names} | {"actions": as_text(x.actions)}
                for x in self.corners
            ]
        return json.dumps(record)

    @allowing_long_integers()
    def __repr__(self) -> str:
        best, exact = self._best, "" if self.exact is None else str(self.exact)
        usual = best.usual_value()
        text = render(
            "api/policy.txt",
            quantity=best.target.quantity.name,
            digits=decimal(best.value),
            exact=exact if "/" in exact and len(exact) <= 60 else "",
            best=best,
            is_infinite=math.isinf(self.value),
            may_fail=best.may_never_deliver,
            decisions=best.asked.protocol.decisions,
            usual=usual and decimal(usual),
            gain=self.value / float(usual) - 1 if usual and usual.is_finite() else 0,
            actions=in_words(best, best.at_point),
            count_of_corners=len(self.corners),
            corners=_some(self.corners),
        )
        return for_console(text).rstrip()


def _some(corners: list[TradeOffCorner]) -> list[TradeOffCorner]:
    """For a report: about a dozen evenly spread corners, with those of the extreme values."""
    places = {round(x * (len(corners) - 1) / 11) for x in range(12)}
    places |= {
        pick(range(len(corners)), key=lambda i: corners[i].value, default=0) for pick in (min, max)
    }
    return [x for i, x in enumerate(corners) if i in places]


@overload
def policy(
    model: models.Source,
    quantity: str,
    at: Mapping[str, object] | None = None,
    *,
    along: None = None,
    minimize: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = ...,
) -> Policy: ...


@overload
def policy(
    model: models.Source,
    quantity: str,
    at: Mapping[str, object] | None = None,
    *,
    along: Mapping[str, object],
    minimize: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = ...,
) -> PiecewisePolicy: ...


def policy(
    model: models.Source,
    quantity: str,
    at: Mapping[str, object] | None = None,
    *,
    along: Mapping[str, object] | None = None,
    minimize: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Policy | PiecewisePolicy:
    """Find the policy that makes a quantity best, in a model with choices.

    The quantity is the latency, the throughput, the success probability, a reward's total or
    average, a key rate, the fidelity or an error rate. Latencies and error rates are minimised and
    all else is maximised, unless `minimize` says otherwise. `at` gives the parameters their values,
    and `out` is a TOML file in which to save the policy as an ordinary model.

    `along` has a range (low, high) for one parameter. The result then has `pieces`: the intervals
    of that parameter, each with its policy and its closed form. `progress` is called with a line of
    text as that search goes on.

    >>> qrsym.policy("swap-policy:links=3,cutoff=2", "latency", {"p": 0.5, "p_s": 0.5}).exact
    20752/1633
    """
    loaded = models.model(model)
    if along is not None:
        if out is not None:
            raise InputError(
                "--along gives several policies, and --out saves one. Give a value inside the "
                "interval that you want, and leave out --along."
            )
        return piecewise_policy(loaded, quantity, at or {}, along, minimize, progress)
    if out is not None:
        if Path(out).suffix.lower() != ".toml":
            raise InputError(f"a policy is saved as a protocol file, so end {out} in .toml.")
        require_writable(Path(out), loaded.protocol.origin.file)
    question = ask(loaded.protocol, quantity, at or {}, numbers=True)
    found = Policy(best_policy(question, minimize))
    if out is not None:
        text = export(found.model, "toml").encode()
        if len(text) > MAX_MEGABYTES * 10**6:
            raise TooLargeError(
                f"the policy's file would be past the limit of {MAX_MEGABYTES} MB, and could not "
                "be read again. Use the policy's model from Python."
            )
        write_whole(Path(out), text)
    return found
