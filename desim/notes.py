"""Notes: the sentences that go with a result, each with a kind and a weight."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, Self

_LISTED = 4


class Weight(IntEnum):
    """How much a note matters. Results show the heaviest first."""

    REMARK = 0
    """On the method. It calls for no action."""
    CAUTION = 1
    """Something to know before relying on a figure, or a way to do better."""
    WARNING = 2
    """The answer may be wrong, or may not be what was asked for."""


class Note(str):
    """A sentence for the reader. Code goes by its ``kind`` and ``weight``, never by its wording.

    >>> note = Note("Only 3 days were recorded.", "few days", Weight.WARNING)
    >>> arranged(["Read 2 files.", note, note])
    ['Only 3 days were recorded.', 'Read 2 files.']
    """

    kind: str
    weight: Weight

    def __new__(cls, text: str, kind: str = "", weight: Weight = Weight.CAUTION) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        note.weight = weight
        return note

    @classmethod
    def of(cls, text: str) -> Note:
        """Return the text as a note. A plain sentence is a caution of no kind."""
        return text if isinstance(text, Note) else cls(text)

    @classmethod
    def warning(cls, kind: str, text: str) -> Note:
        """Return a note that may change the answer."""
        return cls(text, kind, Weight.WARNING)

    @classmethod
    def remark(cls, kind: str, text: str) -> Note:
        """Return a note on the method."""
        return cls(text, kind, Weight.REMARK)

    def about(self, subject: str) -> Note:
        """Return the same note, led by what it is about."""
        return Note(f"{subject}: {self}", self.kind, self.weight)


def arranged(notes: Iterable[str]) -> list[str]:
    """Return each note once, the heaviest first, and otherwise in the order given."""
    distinct = map(Note.of, dict.fromkeys(notes))
    return [*sorted(distinct, key=lambda note: -note.weight)]


def of_kind(notes: Iterable[str], *kinds: str) -> list[str]:
    """Return the notes of these kinds."""
    return [note for note in notes if Note.of(note).kind in kinds]


def without(notes: Iterable[str], *kinds: str) -> list[str]:
    """Return the notes of other kinds than these."""
    return [note for note in notes if Note.of(note).kind not in kinds]


def of_weight(notes: Iterable[str], *weights: Weight) -> list[str]:
    """Return the notes of these weights."""
    return [note for note in notes if Note.of(note).weight in weights]


def tags_of(notes: Iterable[str]) -> dict[str, list[Any]]:
    """Return the kind and weight of each note that has a kind, for storing beside the texts."""
    kinded = (note for note in map(Note.of, notes) if note.kind)
    return {str(note): [note.kind, int(note.weight)] for note in kinded}


def tagged(texts: Iterable[str], tags: Mapping[str, Sequence[Any]]) -> list[str]:
    """Undo ``tags_of``. A text without a tag stays a plain sentence."""
    notes: list[str] = []
    for text in texts:
        kind, weight = tags.get(text, ("", Weight.CAUTION))
        notes.append(Note(text, kind, Weight(weight)))
    return notes


class _Thread(threading.local):
    notes: dict[str, None] | None = None


_thread = _Thread()


def tell(note: str) -> None:
    """Add a note to those of the replication that is running, if one is."""
    if _thread.notes is not None:
        _thread.notes[note] = None


class Hearing:
    """A ``with`` block that gives the notes told within it, as the keys of a dict that fills."""

    def __enter__(self) -> dict[str, None]:
        self._outer = _thread.notes
        _thread.notes = {}
        return _thread.notes

    def __exit__(self, *_: object) -> None:
        _thread.notes = self._outer


def listed(names: Iterable[str], separator: str = ", ") -> str:
    """Return the first few of some names, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    text = separator.join(distinct[:_LISTED])
    if len(distinct) > _LISTED:
        text += f" and {len(distinct) - _LISTED:,} more"
    return text
