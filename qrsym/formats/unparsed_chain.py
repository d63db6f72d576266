"""`UnparsedChain`: a Markov chain as a file gives it, with every entry still text.

The readers of TOML files and of tables both produce one. Its method `chain` parses the entries,
rescales rows of counts or of rounded probabilities to sum to 1, and builds the Chain. `Names`
matches the states' names forgivingly, since a file may spell one state in two ways.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from sympy import Expr

from qrsym.errors import InputError, listing, note, unknown
from qrsym.formats.row_entries import expression, rescaled
from qrsym.formats.text_files import blaming
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Choice
from qrsym.noise.channels import Noise, read_noise
from qrsym.text.name_hints import Place, misspelt, usage
from qrsym.work_limits import require_size

type Cells = dict[str, dict[str, str]]  # cells[state][next state] is an entry, as text
# What a table gives a state. Only noise may be a table itself, as in {dephasing = "d"}.
type Entry = str | Mapping[str, object] | list[object]


class Names:
    """A set of names whose look-up forgives letter case, extra spaces and the ".0" of a float.

    So "Done" finds "done", and pandas' "1.0" finds "1", provided that only one name matches.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._folded = defaultdict(list)
        for name in self.names:
            self._folded[self._fold(name)].append(name)

    @staticmethod
    def _fold(name: str) -> str:
        whole, _, fraction = name.partition(".")
        is_float = whole.lstrip("-").isdecimal() and fraction.strip("0").lower() in ("", "e+")
        return whole if is_float else " ".join(name.casefold().split())

    def find(self, name: str) -> str | None:
        found = [name] if name in self.names else self._folded.get(self._fold(name), [])
        return found[0] if len(found) == 1 else None

    def require(self, name: str, kind: str = "state", place: Place | None = None) -> str:
        """Like `find`, but an unknown name is an error that calls it a `kind` and gives a hint."""
        if (found := self.find(name)) is None:
            raise unknown(kind, name, self.names, place)
        return found


@dataclass(frozen=True)
class UnparsedChain:
    """A chain with text for entries. Every state has a row, and a success state's may be empty."""

    rows: Cells
    start: str
    success: Mapping[str, int]  # the number of pairs that each success state delivers
    counts: bool = False  # each row is to be divided by its sum
    rates: Collection[str] = ()  # the states whose rows are rates
    werner: Mapping[str, Entry] | None = None  # the noise that each state applies to the pair
    duration: Mapping[str, str] = field(default_factory=dict)
    rewards: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # [name][state]
    # choices[state][action] is a row. Such a state's own entry of `rows` is empty.
    choices: Mapping[str, Cells] = field(default_factory=dict)

    def actions(self, state: str) -> Mapping[str | None, dict[str, str]]:
        """The rows of a state's actions by name or, if it has no choice, its own under None."""
        return dict(
            self.choices[state].items() if state in self.choices else [(None, self.rows[state])]
        )

    def targets(self) -> list[str]:
        """The next states of every row, as they are written."""
        return [x for state in self.rows for row in self.actions(state).values() for x in row]

    def by_state(self) -> list[Mapping[str, Entry]]:
        """The tables that give the states a value: Werner entries, durations and rewards."""
        return [self.werner or {}, self.duration, *self.rewards.values()]

    def chain(self, place: object) -> Chain:
        """Build the chain. If rounded rows are rescaled, a note names the file `place`."""
        require_size(len(self.rows))
        rounded = []

        def parsed(state: str, action: str | None, entries: dict[str, str]) -> dict[str, Expr]:
            with blaming(row_place(state, action)):
                row, total = rescaled(tuple(entries.values()), state in self.rates, self.counts)
            if total:
                rounded.append(f'"{state}" ({float(total):.12g})')
            return dict(zip(entries, row, strict=True))

        table = [{a: parsed(x, a, row) for a, row in self.actions(x).items()} for x in self.rows]
        chain = Chain.from_matrix(
            [rows[None] if None in rows else Choice(rows) for rows in table],
            list(self.rows),
            self.start,
            self.success,
            werner=None if self.werner is None else _by_state(self.werner, "Werner entry"),
            duration=_by_state(self.duration, "duration"),
            rates=self.rates or False,
            rewards={name: _by_state(x, f"reward {name}") for name, x in self.rewards.items()},
        )
        if rounded:
            note(
                f"{place}: rows that miss 1 by the rounding of their digits were rescaled to sum "
                f"to 1: {listing(rounded, 5)}."
            )
        return chain


def row_place(state: str, action: str | None) -> str:
    """Where an error lies that is in the row of a state, or of one of its actions."""
    row = "the row" if action is None else f'action "{action}"'
    return f'in {row} of state "{state}"'


def _by_state(entries: Mapping[str, Entry], kind: str) -> dict[str, Expr]:
    return {state: state_entry(state, entry, kind) for state, entry in entries.items()}


def state_entry(state: str, entry: Entry, kind: str, lists: bool = False) -> Expr:
    """Parse a state's Werner entry, duration or reward. `kind` says which it is."""
    with blaming(f'in the {kind} of state "{state}"'):
        if not isinstance(entry, str):
            return noise_entry("a factor of noise", entry, lists)
        return _expression_without_rest(entry, kind != "Werner entry", lists)


def noise_entry(key: str, entry: object, lists: bool = False) -> Noise:
    """Parse a factor or a table of noise. `key` says in messages where it stands."""
    return read_noise(entry, lambda x: _expression_without_rest(text_of(key, x), False, lists))


def _expression_without_rest(text: str, large: bool, lists: bool) -> Expr:
    """Parse an entry that is in no row of probabilities, so that it cannot be "rest"."""
    if text.strip().casefold() == "rest":
        raise InputError('"rest" is for probabilities. Write a number or an expression.')
    return expression(text, large, lists)


def text_of(key: str, value: object) -> str:
    """A number or an expression, as text."""
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
        raise InputError(f"{key} must be a number or a quoted expression.")
    return str(value)


def match_states[T](entries: Iterable[tuple[str, T]], states: Names) -> dict[str, T]:
    """A row from (next state, entry) pairs, with each name spelt as in `states`."""
    row: dict[str, T] = {}
    for name, entry in entries:
        if (target := states.find(name)) is None:
            advice = "Every state but a success needs a row of its own."
            if not misspelt(name, states.names) and (key := usage(name, "chain")):
                advice += f" {key}"  # it may be a misplaced key, as in duration = 2
            raise InputError(f"{unknown('state', name, states.names)} {advice}")
        if target in row:
            raise InputError(f'state "{target}" is named twice. Keep one.')
        row[target] = entry
    return row
