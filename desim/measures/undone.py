"""Warning of decisions that look good because their work was not done."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from desim.measures.work import PROCESS, AtResource, OfProcesses, Work
from desim.notes import Note, listed, of_kind, without

UNDONE = "undone"
"""The kind of note which says that work was left undone. Results show it above their figures."""
UNFINISHED = "unfinished"
"""The kind of note which says that one measure leaves out many who never got through."""

_GROWING = 0.1  # Of the requests. A stable queue ends about as long as it is on average.
_MORE = 0.05  # Of the requests, by which two decisions must differ.
_ERRORS = 3  # Standard errors.
_MANY = 0.25
_SHOWN = 3
_OF_LOSSES = ("gave_up", "abandoned", "within_", "throughput", "granted")


@dataclass
class _Finding:
    """Something undone at one decision."""

    decision: str
    share: float
    text: str


def undone_notes(
    works: Mapping[str, Work], chosen: str | None = None, limited: Collection[str] = ()
) -> list[str]:
    """Return warnings on the work that some decisions leave undone.

    A jam or a growing queue always counts. Lost customers count if another decision loses fewer
    and looks no quicker, or if a search has chosen a decision that loses many.

    Args:
        works: by the name of each decision, as it follows "At".
        chosen: the decision that a search favours. The others then serve only for comparison.
        limited: the measures that the problem bounds or optimises.
    """
    found: dict[tuple[str, str], list[_Finding]] = {}
    for decision in works if chosen is None else [chosen]:
        for place in works[decision]:
            others = [work[place] for work in works.values() if place in work]
            if place.startswith(PROCESS):
                own = OfProcesses(*works[decision][place])
                texts = _of_processes(place, own, [OfProcesses(*each) for each in others])
            else:
                heeded = any(f"{place}.{end}" in name for name in limited for end in _OF_LOSSES)
                here = AtResource(*works[decision][place])
                rest = [AtResource(*each) for each in others]
                texts = _at_resource(place, here, rest, chosen is not None, heeded)
            if first := next(texts, None):
                what, share, text = first
                found.setdefault((what, place), []).append(_Finding(decision, share, text))
    gravest = sorted(found, key=lambda key: (key[0] != "jam", -_worst(found[key]).share))
    return [_note(found[key]) for key in gravest[:_SHOWN]]


def with_undone(notes: Iterable[str], undone: list[str]) -> list[str]:
    """Return the notes after these warnings, without those that only say the same of a measure."""
    return [*undone, *without(notes, UNFINISHED)] if undone else list(notes)


def on_top(lines: list[str], notes: Iterable[str]) -> list[str]:
    """Return a result's lines, with its warnings of undone work above and its other notes below."""
    notes = list(notes)
    return [*of_kind(notes, UNDONE), *lines, *without(notes, UNDONE)]


def _at_resource(
    place: str, here: AtResource, others: list[AtResource], is_chosen: bool, heeded: bool
) -> Iterator[tuple[str, float, str]]:
    """The gravest first."""
    runs = f"{here.jammed:.0f} of {here.runs:.0f} runs"
    if here.jammed:
        text = f"{runs} end in a deadlock, with requests stuck at {place}"
        yield "jam", here.jammed / here.runs, text
    most = max(other.granted / other.runs for other in others)
    if here.halted > here.runs / 2 and here.granted / here.runs < most / 2:
        share = 1 - here.granted / here.runs / most
        text = f"the run halts with requests stuck at {place}, and {share:.0%} fewer met"
        yield "jam", share, text
    left = _share(here.left, here.requests + here.puts)
    if _grows(here):
        text = f"the queue for {place} keeps growing, and {left:.0%} are still waiting at the end"
        yield "backlog", left, text
    if (piled := _share(here.piled, here.puts)) >= _GROWING:
        yield "backlog", piled, f"what is put in {place} piles up, and is still there at the end"
    gave_up = _share(here.gave_up, here.requests)
    lost = f"{gave_up:.0%} of the requests for {place} give up"
    if is_chosen and not heeded and gave_up >= _MANY:
        yield "gave up", gave_up, lost
    for other in others:
        if heeded or _mean_wait(here) > _mean_wait(other):
            continue
        if gave_up >= _share(other.gave_up, other.requests) + _MORE:
            yield "gave up", gave_up, lost
        if left >= _share(other.left, other.requests + other.puts) + _MORE:
            yield "backlog", left, f"{left:.0%} are still waiting for {place} at the end"
        fewer = 1 - _share(here.requests / here.runs, other.requests / other.runs)
        fuller = here.full / here.runs - other.full / other.runs
        if min(fewer, fuller) >= _MORE and other.requests:
            text = f"{place} is often full and gets {fewer:.0%} fewer requests, as if turned away"
            yield "turned away", fewer, text


def _of_processes(
    place: str, here: OfProcesses, others: list[OfProcesses]
) -> Iterator[tuple[str, float, str]]:
    balked = here.balked / here.finished
    for other in others:
        quicker = here.time_sum / here.finished < other.time_sum / other.finished
        if quicker and balked >= other.balked / other.finished + _MORE:
            name = place.removeprefix(PROCESS)
            yield "turned away", balked, f"{balked:.0%} of {name} leave at once, as if turned away"


def _note(group: list[_Finding]) -> Note:
    worst = _worst(group)
    text = f"Work is left undone, so times look short. At {worst.decision}, {worst.text}."
    if rest := [each.decision for each in group if each is not worst]:
        text += f" So too at {listed(rest, '; ')}."
    return Note.warning(UNDONE, text)


def _worst(group: list[_Finding]) -> _Finding:
    return max(group, key=lambda each: each.share)


def _grows(counts: AtResource) -> bool:
    """Whether the queue grew by a tenth of the requests, and by more than chance would have it."""
    if _share(counts.growth, max(counts.requests, counts.puts)) < _GROWING:
        return False
    spread = counts.growth_squares - counts.growth**2 / counts.runs
    return bool(counts.growth**2 * (counts.runs - 1) >= _ERRORS**2 * spread * counts.runs)


def _mean_wait(counts: AtResource) -> float:
    return _share(counts.wait_sum, counts.granted)


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
