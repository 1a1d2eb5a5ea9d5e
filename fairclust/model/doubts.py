"""Doubts: notes on a reading that may be wrong, and would then change the plan.

Nobody reads a scheduled run's notes, so a doubt stops the run until `--accept` names it.
"""

from collections.abc import Collection, Iterable
from typing import Literal, Self, get_args

from fairclust.base.errors import InputError

DoubtName = Literal[
    "partial",
    "codes",
    "decimals",
    "totals",
    "features",
    "places",
    "limit",
    "unlabelled",
    "outside-areas",
    "picture",
    "density",
    "unweighted",
    "matrix",
    "off-road",
    "road-classes",
    "one-way",
    "speeds",
    "positions",
]
DOUBTS: tuple[DoubtName, ...] = get_args(DoubtName)


class Doubt(str):
    """It travels among the notes, and stays one of them once it is accepted."""

    name: DoubtName

    @classmethod
    def of(cls, name: DoubtName, text: str) -> Self:
        doubt = cls(text)
        doubt.name = name
        return doubt


def doubt_in(note: str) -> DoubtName | None:
    return note.name if isinstance(note, Doubt) else None


def noted(text: str, doubt: DoubtName | None) -> str:
    return Doubt.of(doubt, text) if doubt else text


def about(subject: object, note: str) -> str:
    """The note under the name of its file. A doubt stays one."""
    return noted(f"{subject}: {note}", doubt_in(note))


def settled(notes: Iterable[str], accepted: Collection[str]) -> tuple[str, ...]:
    """The notes as plain text, each once. One error names all doubts that are not accepted."""
    notes = list(dict.fromkeys(notes))
    if doubts := [each for each in notes if isinstance(each, Doubt) and each.name not in accepted]:
        names = ",".join(dict.fromkeys(each.name for each in doubts))
        raise InputError(
            f"{' '.join(doubts)} If the data is meant as it stands, pass --accept {names}."
        )
    return tuple(map(str, notes))
