"""The words of a column's name, in one spelling, so that ``AvgTalkDur`` says "talk duration"."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from desim.io.decoding import words

_SHORT_FOR = {
    "abandon": "abn abnd aban aband abd abandonment",
    "address": "addr",
    "agent": "agt",
    "answer": "ans answ",
    "arrive": "arrival arr",
    "available": "avail",
    "average": "avg mean ave",
    "capacity": "cap",
    "count": "cnt qty qnty quantity",
    "date": "dt dte",
    "date time": "datetime dttm dtm dttime timestamp ts",
    "description": "desc descr",
    "destination": "dest dst",
    "duration": "dur",
    "id": "identifier",
    "incident": "incid inci",
    "interval": "intvl intv intrvl",
    "latitude": "lat",
    "longitude": "lon lng",
    "maximum": "max",
    "number": "num nbr nr",
    "percent": "pct perc percentage",
    "queue": "q que",
    "receive": "rcvd recd recv rcv",
    "second": "sec",
    "service": "svc serv",
    "station": "stn sta",
    "time": "tm",
    "total": "tot ttl",
    "volume": "vol",
}
# The commonest words of exports in Spanish, Portuguese, French, German and Italian.
_FOREIGN_FOR = {
    "abandon": "abandonada abandonado abandonne",
    "agent": "agente atendente",
    "aht": "tma tmo dmt",
    "answer": "atendida atendido contestada respondida respondido respuesta repondu angenommen",
    "asa": "tme",
    "average": "promedio medio moyen moyenne",
    "call": "llamada chamada ligacao ligacoes appel anruf anrufe chiamate",
    "date": "fecha datum",
    "duration": "duracion duracao duree dauer durata",
    "end": "fin fim ende",
    "handle": "atendimento atencion traitement",
    "interval": "intervalo intervalle intervall",
    "lost": "perdida perdido perdu manque verpasst persa",
    "not": "nao non nicht sin sem sans keine",
    "offered": "ofrecida oferecida",
    "queue": "cola fila warteschlange",
    "receive": "recibida recebida recus",
    "second": "seg segundo seconde sekunden",
    "speed": "velocidad",
    "start": "inicio debut beginn inizio",
    "status": "estado statut stato",
    "talk": "conversacion conversacao conversazione gesprachsdauer gesprachszeit",
    "time": "hora heure zeit uhrzeit tiempo tempo temps",
    "wait": "espera attente wartezeit attesa",
}
_LONG_FORM = {
    word: full
    for table in (_SHORT_FOR, _FOREIGN_FOR)
    for full, others in table.items()
    for word in others.split()
}
# Words that a name may have or lack and still mean the same.
_FILLERS = "a at by in of on per the de en la du des y n utc local"
_UNITS = "s ms m h min msec millisecond second minute hh mm ss"
_COMMON = "call name type start end code day hour rate trip bike user unit"
_SHORTEST_PIECE = 2
# These differ in meaning from their stems. A calle is a street.
_WHOLE = ("handled", "queued", "called", "calling", "calle")

ANY_OTHER = "*"


@lru_cache(maxsize=16_384)
def terms(name: str, vocabulary: frozenset[str] = frozenset()) -> frozenset[str]:
    """The stems of a name's words, with abbreviations spelt out.

    A word such as ``callsoffered`` is taken apart if all its pieces are common or in
    ``vocabulary``, which holds stems.
    """
    parted = re.sub(r"(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", name)
    known = _KNOWN.union(vocabulary)
    found: set[str] = set()
    for word in words(parted.replace("%", " percent ").replace("#", " number ")):
        for piece in _pieces(word, known) or [word]:
            found.update(_stems(piece))
    return frozenset(found)


def closest(
    names: Iterable[str], phrases: Iterable[str], without: Iterable[str] = ()
) -> list[list[str]]:
    """Groups of ``names`` that say a phrase, best first. Those of one group say it equally well.

    A name says a phrase if it has all its words, and no word of ``without`` besides. Names that
    say no more than a phrase come before the others, and then earlier phrases before later ones.
    ``ANY_OTHER`` in ``without`` bars every other word.
    """
    wanted = [terms(phrase) for phrase in phrases if terms(phrase)]
    without = list(without)
    barred = frozenset().union(*map(terms, without))
    vocabulary = barred.union(*wanted)
    said = {name: terms(name, vocabulary) for name in names}
    plain, wordy = [], []
    for phrase in wanted:
        rest = {name: each - phrase for name, each in said.items() if phrase <= each}
        allowed = [name for name in rest if not rest[name] & barred]
        plain.append([name for name in allowed if rest[name] <= _FILLER_STEMS])
        wordy.append([name for name in allowed if not rest[name] <= _FILLER_STEMS])
    return [group for group in (plain if ANY_OTHER in without else plain + wordy) if group]


def ranked(names: Iterable[str], phrases: Iterable[str], without: Iterable[str] = ()) -> list[str]:
    """The names of ``closest`` in one list."""
    groups = closest(names, phrases, without)
    return list(dict.fromkeys(name for group in groups for name in group))


def says(name: str, *phrases: str) -> bool:
    """Whether a column's name has all the words of any of these phrases."""
    return bool(closest([name], phrases))


def names_utc(name: str) -> bool:
    """Whether a column's name says that its times are in UTC, and not in a zone such as UTC+2."""
    return bool({"utc", "gmt"} & set(words(name))) and not re.search(r"[-+] ?\d", name)


def in_full(text: str) -> str:
    """The words of a text in English, with abbreviations spelt out."""
    return " ".join(map(_long_form, words(text)))


def _long_form(word: str) -> str:
    return _LONG_FORM.get(word) or _LONG_FORM.get(word.removesuffix("s"), word)


@lru_cache(maxsize=4096)
def _stems(word: str) -> tuple[str, ...]:
    if word in _WHOLE:
        return (word,)
    spelt = _long_form(word)
    return tuple(re.sub(r"(?<=...)(ing|ed|es|e|(?<![su])s)$", "", each) for each in spelt.split())


def _pieces(word: str, known: frozenset[str]) -> list[str] | None:
    if known.issuperset(_stems(word)):
        return [word]
    for cut in range(min(len(word), 20) - _SHORTEST_PIECE, _SHORTEST_PIECE, -1):
        if known.issuperset(_stems(word[:cut])) and (rest := _pieces(word[cut:], known)):
            return [word[:cut], *rest]
    return None


_FILLER_STEMS = frozenset(stem for word in f"{_FILLERS} {_UNITS}".split() for stem in _stems(word))
_KNOWN = frozenset(
    stem for word in " ".join([*_SHORT_FOR, _COMMON]).split() for stem in _stems(word)
)
