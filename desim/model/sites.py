"""What trial runs show of a model's resources, and of the parameters that set them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from desim.errors import InputError, unknown_name
from desim.measures.named import outputs
from desim.model.repeats import Digest, digest_of
from desim.notes import Note, listed
from desim.resources.controls import Change
from desim.resources.groups import family_of
from desim.resources.ledger import ledger_of
from desim.resources.queues import SERVERS
from desim.trace import Trace

CAPACITY, BREAKDOWNS = ".capacity", ".breakdowns"
_EVENTS = "its events"
_MOST_TRIED = 6  # Parameters, for one resource.


@dataclass(frozen=True)
class Site:
    """The resources that go by one name, as a trial run shows them.

    Args:
        capacities: of each when it opens; for a pool, its items.
        varies: whether the model changes those during the run.
        parameter: the model's own parameter that sets them and no others, if it has one.
        note: on what else the model does with that number.
    """

    members: tuple[str, ...]
    capacities: tuple[float, ...]
    serves: bool
    is_pool: bool
    varies: bool
    parameter: str | None = None
    note: Note | None = None


class Trial(NamedTuple):
    """What is kept of a trial run."""

    sites: dict[str, Site]
    digest: Digest

    @classmethod
    def of(cls, trace: Trace) -> Trial:
        """Return the resources of a trace, and a digest of its waits and its outputs."""
        ledger = ledger_of(trace)
        sizes = [ledger.sizes(number) for number in range(len(ledger.names))]
        sites = {}
        for name, group in ledger.resources.items():
            own = [sizes[number] for number in group]
            serves = bool(ledger.serves[group].all())
            sites[name] = Site(
                members=tuple(ledger.names[number] for number in group),
                capacities=tuple(float(size[time == time[0]][-1]) for time, size in own),
                serves=serves,
                is_pool=serves and ledger.kinds[group[0]] not in SERVERS,
                varies=any((np.diff(size)[time[1:] > time[0]] != 0).any() for time, size in own),
            )
        gets = ledger.visits[~ledger.visits.put]
        read = {_EVENTS: np.sort(np.append(gets.asked, gets.until)), **outputs(trace)}
        return cls(sites, digest_of(None, read))


@dataclass
class Survey:
    """Finds by trial runs what a model's resources are, and which of its parameters set them.

    Args:
        run: makes the same replication with some other parameters, and with these changes.
        values: of the model's own parameters.
    """

    run: Callable[[Mapping[str, Any], Mapping[str, Change]], Trial]
    values: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._raised: dict[str, Trial | None] = {}

    @cached_property
    def plain(self) -> Trial:
        """The run without any change."""
        return self.run({}, {})

    def site(self, name: str) -> Site:
        """Return the resources of this name, with their own parameter if they have one."""
        sites = self.plain.sites
        if name not in sites:
            known = {family_of(member): None for site in sites.values() for member in site.members}
            if not known:
                raise InputError(
                    f"there is no parameter {name}{CAPACITY}, and the model has no traced "
                    "resource: adopt it, or use desim.Resource"
                )
            raise unknown_name("resource", name, known)
        site = sites[name]
        for parameter in self._candidates(name, site):
            trial = self._with_one_more(parameter)
            if (
                trial
                and name in trial.sites
                and sum(trial.sites[name].capacities) > sum(site.capacities)
            ):
                site = replace(site, note=self._other_uses(name, site, parameter, trial))
                # It may make more tokens, which can be resources too.
                if self._others(self.plain, site).items() <= self._others(trial, site).items():
                    return replace(site, parameter=parameter)
        return site

    def _candidates(self, name: str, site: Site) -> list[str]:
        sizes = {*site.capacities, sum(site.capacities)}
        found = [key for key, value in self.values.items() if type(value) is int and value in sizes]
        found.sort(key=lambda key: -SequenceMatcher(None, key.lower(), name.lower()).ratio())
        return found[:_MOST_TRIED]

    def _with_one_more(self, parameter: str) -> Trial | None:
        if parameter not in self._raised:
            self._raised[parameter] = None
            with suppress(Exception):  # It may be no count at all, and then the model may fail.
                self._raised[parameter] = self.run({parameter: self.values[parameter] + 1}, {})
        return self._raised[parameter]

    @staticmethod
    def _others(trial: Trial, site: Site) -> dict[str, float]:
        """The capacity of every resource outside a site, and outside its family if it is one."""
        family = family_of(site.members[0]) if len(site.members) > 1 else None
        return {
            name: sum(each.capacities)
            for name, each in trial.sites.items()
            if set(each.members) == {name}
            and name not in site.members
            and family_of(name) != family
        }

    def _other_uses(self, name: str, site: Site, parameter: str, own: Trial) -> Note | None:
        """Compare one more by the model's parameter with one more from outside."""
        size = max(own.sites[name].capacities)
        change = Change(int(size) if size.is_integer() else size, serves=site.serves)
        try:
            imposed = self.run({}, {name: change}).digest
        except InputError:
            return None
        except Exception:
            imposed = {}
        differing = [key for key, value in own.digest.items() if imposed.get(key) != value]
        if not differing or self.run({}, {}).digest != self.plain.digest:
            return None
        use = f"to compute {listed(differing)}"
        if _EVENTS in differing:
            use = "for more than that resource's capacity"
        return Note.warning(
            "count used elsewhere",
            f"{name}{CAPACITY} leaves the model's own {parameter} as it is, "
            f"which it uses {use}. To change both, set {parameter}.",
        )
