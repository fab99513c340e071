"""Which calls of a log came in, and which of those were answered."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from desim.errors import unknown_name
from desim.io import Sheet
from desim.io.checks import WARN_FROM
from desim.io.contents import NO, flag
from desim.io.decoding import is_missing, key, words
from desim.io.filters import MOST_VALUES, argument, matching
from desim.io.matching import candidates, naming
from desim.io.names import in_full, says
from desim.models.callcenter.files import columns
from desim.notes import Note
from desim.types import Array

MEANINGS = ("answered", "abandoned", "ignored")
_ABANDONED = re.compile(
    r"\b(abandon\w*|missed|lost|unanswered|no ?answer|not (answer(ed)?|handled|connected)"
    r"|reneged?|balk(ed)?|gave up|no response|(not |un)reachable"
    r"|voice ?mail|time ?d? ?out|busy|failed|congestion|blocked|rejected|overflow\w*|exit\w*)\b"
)
_ANSWERED = re.compile(
    r"\b(agent|answer(ed)?|handled|completed?|connected|served|transfer(red)?|(un)?resolved"
    r"|escalated|accepted|attended|success(ful)?)\b"
)
_IGNORED = re.compile(r"phantom|test( call)?")
# These say how a call ended, and not whether an agent had it.
_HUNG_UP = re.compile(r"\b(h[au]ng( ?up)?|disconnect(ed)?|drop(ped)?)\b")
_RELEASED = re.compile(r"released|ended|closed|finished|normal( clearing)?")
_INBOUND = re.compile(r"i|in|inc|(inbound|incoming|entrante|entrada|eingehend|entrant)( .*)?")
_NOT_INBOUND = re.compile(
    r"o|out|int|(outbound|outgoing|internal|manual|preview|autodial|saliente|saida|ausgehend"
    r"|sortant)( .*)?"
)
_A_CALL = re.compile(r"\b(inbound|incoming|calls?|voice|(tele)?phone)\b")
_OTHER_WORK = re.compile(
    r"\b(out ?(bound|going)|saliente|e ?mails?|(web)?chat(bot)?s?|sms|whats ?app|fax)\b"
    r"|^(social( media)?|web( form)?)$"
)
_AFTERWARDS = ("preferred", "follow", "next", "survey", "reason", "topic", "issue", "resolution")
_WORDS_LISTED = 8
_ODD_HANG_UPS = 0.25  # Some callers hang up just as an agent answers, but not this share.


@dataclass(frozen=True)
class Signs:
    """What a log shows of each call besides its outcome. None means that it has no such column.

    ``reached`` is whether an agent's name or a time of answer is there; ``handle`` is in seconds.
    """

    reached: Array | None
    handle: Array | None

    @property
    def served(self) -> Array | None:
        """Whether each call reached an agent and took time. A duration alone might be voicemail."""
        if self.reached is None or self.handle is None:
            return self.reached
        return np.asarray(self.reached & (self.handle > 0))


def keep_inbound(sheet: Sheet) -> None:
    """Drop the calls that a column of directions marks as outbound or internal."""
    names = [n for n in sheet.names if says(n, "direction", "type", "initiation method", "tipo")]
    for name in candidates(sheet, "direction", names):
        counts = {" ".join(words(value)): count for value, count in sheet.tally(name).items()}
        inbound = [value for value in counts if _INBOUND.fullmatch(value)]
        others = [value for value in counts if _NOT_INBOUND.fullmatch(value)]
        if 2 * sum(counts[value] for value in inbound + others) <= sum(counts.values()):
            continue
        sheet.use("direction", name)
        if key(name) in map(key, sheet.options.where):
            return
        codes, labels = sheet.categories(name, strict=False)
        leaving = np.array([bool(_NOT_INBOUND.fullmatch(" ".join(words(v)))) for v in labels])
        if leaving.all():
            text = f"Warning: by {name!r}, none of these calls is inbound."
            sheet.notes.append(Note.warning("no inbound calls", text))
        elif leaving.any():
            sheet.drop(leaving[codes], "an outbound or internal call")
            sheet.notes.append(
                f"Left out the calls whose {name!r} is {_listed(labels[leaving].tolist())}, which "
                f"are not inbound; {naming('direction', None)} keeps them."
            )
        return


def doubt_other_work(sheet: Sheet) -> list[str]:
    """Warn of a column that names calls in some rows, and other work in many of the rest.

    Returns:
        That column, if there is one.
    """
    chosen = set(map(key, [*sheet.options.where, *sheet.options.where_not]))
    for name, codes in sheet.coded().items():
        if codes.max() >= MOST_VALUES or key(name) in chosen or says(name, *_AFTERWARDS):
            continue
        if name not in sheet.unused or sheet.options.switched_off("direction"):
            continue
        counts = Counter(sheet.peek(name)[sheet.kept].tolist())
        others = [kind for kind in counts if _OTHER_WORK.search(in_full(kind))]
        calls = [kind for kind in counts if kind not in others and _A_CALL.search(in_full(kind))]
        share = sum(counts[kind] for kind in others) / max(counts.total(), 1)
        most = 2 * sum(counts[kind] for kind in (*calls, *others)) > counts.total()
        if calls and most and share >= WARN_FROM:
            text = (
                f"Warning: every row counts as an inbound call, but {name!r} is "
                f"{_listed(others)} in {share:.0%} of them. Keep the calls alone with "
                f"{argument('where', {name: '|'.join(calls)})}."
            )
            sheet.notes.append(Note.warning("other work", text))
            return [name]
    return []


def find_outcomes(sheet: Sheet) -> None:
    """Give roles to the columns that say what became of each call."""
    rivals = columns.WAS_ANSWERED.candidates(sheet)
    if rivals[1:] and "handle" in sheet.roles and not sheet.options.mentions("answered"):
        _choose_by_talk(sheet, rivals)
    for wording in (columns.WAS_ANSWERED, columns.WAS_ABANDONED, columns.ANSWERED_IN_WORDS):
        wording.find(sheet)
    if columns.OUTCOME.find(sheet) or sheet.options.switched_off("outcome"):
        return
    if not sheet.roles.keys() & {"answered", "abandoned"}:
        telling = [name for name in sheet.unused if _tells_outcomes(sheet.sample(name))]
        if len(telling) == 1:
            sheet.use("outcome", telling[0])
        columns.CALL_OUTCOME.find(sheet)


def _choose_by_talk(sheet: Sheet, rivals: list[str]) -> None:
    """Of several columns called "answered", take the one that agrees with the handle times."""
    talked = sheet.durations(sheet.roles["handle"], strict=False) > 0
    agreement = {}
    for name in rivals:
        agreement[name] = (sheet.convert(name, flag) == talked).mean()
        sheet.use("answered", name)
        sheet.release("answered")
    sheet.use("answered", max(rivals, key=agreement.__getitem__))


def _tells_outcomes(cells: list[str]) -> bool:
    if len(set(cells)) > _WORDS_LISTED:
        return False
    texts = list(map(in_full, cells))
    abandoned = sum(bool(re.search(r"\b(abandon|missed|unanswered)", text)) for text in texts)
    answered = sum(bool(_ANSWERED.search(text)) for text in texts)
    return abandoned > 0 and answered > 0 and 2 * (abandoned + answered) > len(cells)


def read_answered(sheet: Sheet, signs: Signs) -> Array:
    """A mask of the answered calls. Rows that are neither answered nor abandoned are left out."""
    for meaning in sheet.options.outcomes.values():
        if meaning.lower() not in MEANINGS:
            raise unknown_name("outcome", meaning, MEANINGS)
    roles = [role for role in ("answered", "abandoned", "outcome") if role in sheet.roles]
    if not roles:
        return _without_outcomes(sheet, signs)
    role = min(roles, key=lambda each: not sheet.options.named(each))
    answered = _by_words(sheet, role, signs)
    if signs.served is not None and "handle" in sheet.roles:
        odd = int((signs.served & ~answered & sheet.kept).sum())
        if odd > _ODD_HANG_UPS * (~answered & sheet.kept).sum():
            text = (
                f"Warning: {odd:,} calls count as abandoned by {sheet.roles[role]!r}, though they "
                "show an agent and a handle time. If they were answered, give "
                f"{naming(role, None)} or say what the words mean with `outcomes=`."
            )
            sheet.notes.append(Note.warning("doubtful outcomes", text))
    if role == "abandoned" and signs.handle is not None:
        idle = np.isnan(signs.handle)
        if signs.reached is not None:
            idle = ~signs.reached & ~(signs.handle > 0)
        if (answered & ~idle).any():
            advice = f"If they hung up, give {naming(role, None)}."
            sheet.drop(answered & idle, "a call that was neither abandoned nor handled", advice)
    return answered


def _without_outcomes(sheet: Sheet, signs: Signs) -> Array:
    zero_means = {key(word): meaning for word, meaning in sheet.options.outcomes.items()}
    if zero_means.keys() - {"0"}:
        raise sheet.lacks("of outcomes for `outcomes=`", f"Name it with {naming('outcome')}.")
    if "answered_at" in sheet.roles and signs.reached is not None and not zero_means:
        return signs.reached
    if signs.handle is None:
        return np.ones(len(sheet), bool) if signs.reached is None else signs.reached
    zero = signs.handle == 0
    answered = ~np.isnan(signs.handle)
    if signs.reached is not None:
        answered = signs.reached | (signs.handle > 0)
    if zero_means.get("0", "").lower() == "ignored":
        sheet.drop(zero, "an outcome that is to be ignored")
    elif zero_means:
        answered[zero] = zero_means["0"].lower() == "answered"
    elif count := int((zero & answered & sheet.kept).sum()):
        sheet.notes.append(
            f"No column gives outcomes, so the {count:,} calls of zero seconds count as answered. "
            f"If they hung up, give {argument('outcomes', {'0': 'abandoned'})}."
        )
    return np.asarray(answered)


def _by_words(sheet: Sheet, role: str, signs: Signs) -> Array:
    column = sheet.roles[role]
    codes, labels = sheet.categories(column, strict=False)
    meanings = np.array([_meaning(label, role, column, signs) for label in labels], object)
    for word, meaning in sheet.options.outcomes.items():
        meanings[matching(labels, word)] = meaning.lower()
    present = np.bincount(codes[sheet.kept], minlength=len(labels)) > 0
    answered = (meanings == "answered")[codes]
    if signs.served is not None:
        answered |= (meanings == "")[codes] & signs.served
        meanings[meanings == ""] = "answered if an agent took the call"
    elif (unknown := np.flatnonzero((meanings == "") & present)).size:
        _reject_unknown(sheet, role, codes, labels, unknown, signs)
    sheet.drop((meanings == "ignored")[codes], "an outcome that is to be ignored")
    if role == "outcome":
        said = [
            f"{_listed(labels[present & (meanings == meaning)].tolist())} as {meaning}"
            for meaning in dict.fromkeys(meanings[present])
            if meaning
        ]
        if said:
            sheet.notes.append(
                f"In {column!r}, took {'; '.join(said)}. `outcomes=` says otherwise."
            )
    return np.asarray(answered)


def _meaning(label: str, role: str, column: str, signs: Signs) -> str:
    """One of ``MEANINGS``, or nothing if the word does not tell."""
    if role != "outcome" and not np.isnan(said := _yes(label, column)):
        return "answered" if bool(said) == (role == "answered") else "abandoned"
    text = in_full(label)
    if _IGNORED.fullmatch(text):
        return "ignored"
    if _ABANDONED.search(text) or text in ("hang", "hung"):
        return "abandoned"
    if _ANSWERED.search(text):
        return "answered"
    if signs.served is None and _HUNG_UP.search(text):
        return "abandoned"
    return "answered" if signs.served is None and _RELEASED.fullmatch(text) else ""


def _yes(label: str, column: str) -> float:
    """1 or 0 from yes, no, an empty box, or the column's own name with or without "not"."""
    first, *rest = words(label) or [""]
    if is_missing(label) or (first in NO | {"not"} and "".join(rest) == key(column)):
        return 0.0
    return 1.0 if key(label) in (key(column), "s", "x") else flag(label)


def _reject_unknown(
    sheet: Sheet, role: str, codes: Array, labels: Array, unknown: Array, signs: Signs
) -> None:
    guesses: dict[str, str | None] = {}
    for code in unknown[:_WORDS_LISTED]:
        timed = signs.handle is None or (signs.handle[codes == code] > 0).mean() > 0.5
        if labels[code]:
            guesses[labels[code]] = "answered" if timed else "abandoned"
    advice = f"Do without the column with {naming(role, None)}."
    if guesses:
        advice = (
            f"Say what each word means ({', '.join(MEANINGS)}), as in "
            f"{argument('outcomes', guesses)}, or do without the column with {naming(role, None)}."
        )
    reason = f"an outcome that is not known: {_listed(labels[unknown].tolist())}"
    sheet.reject(np.isin(codes, unknown), reason, sheet.roles[role], advice)
    if np.isin(codes, unknown).mean() < 0.1:
        sheet.notes.append(f"Left out the calls with {reason}. {advice}")


def _listed(values: list[str]) -> str:
    shown = ", ".join(repr(value[:30]) for value in values[:_WORDS_LISTED])
    more = len(values) - _WORDS_LISTED
    return f"{shown} and {more:,} more" if more > 0 else shown
