"""Which resources, or kinds of process, go by a name."""

from __future__ import annotations

import re
from collections import defaultdict
from functools import lru_cache

_POSITION = re.compile(r"\[[^\]]*\]")


def family_of(name: str) -> str:
    """Return the name of the pool that a resource is in: ``beds`` for ``beds[0]``."""
    return _POSITION.sub("", name)


@lru_cache(maxsize=64)
def groups_of(names: tuple[str, ...]) -> dict[str, list[int]]:
    """Return the positions of all that go by each name.

    ``beds[0]`` is also one of ``beds``. ``Clinic.visit`` also goes by ``visit``, unless something
    else has that name.
    """
    groups, endings = defaultdict(list), defaultdict(list)
    for number, name in enumerate(names):
        for each in {name, family_of(name)}:
            groups[each].append(number)
        endings[name.rpartition(".")[2]].append(number)
    return {**endings, **groups}
