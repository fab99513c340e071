"""The parameters that every traced resource adds: ``NAME.capacity`` and ``NAME.breakdowns``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError
from desim.measures.wanted import NOTHING, wanting
from desim.model.sites import BREAKDOWNS, CAPACITY, Site, Survey, Trial
from desim.resources.controls import Change
from desim.resources.schedules import Breakdowns, Schedule, checked_capacity
from desim.simulation import Simulation
from desim.simulation.hooks import want_changes
from desim.types import Array

if TYPE_CHECKING:
    from desim.model.model import Model


class Outside:
    """A model's changes from outside. What trial runs show of a resource is kept with the model."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def among(self, names: Iterable[str]) -> list[str]:
        """Return the names that are changes from outside. The model's own parameters come first."""
        named_so = [name for name in names if name.endswith((CAPACITY, BREAKDOWNS))]
        return [name for name in named_so if not self._model._is_own(name)]

    def check_parameters(self, names: Iterable[str]) -> None:
        """Have the model check the others. A resource's name is known only from a run."""
        names = list(names)
        outside = self.among(names)
        self._model.check_parameters([name for name in names if name not in outside])

    def prepare(self, x: Array, parameters: Mapping[str, Any]) -> bool:
        """Make the trial runs that these parameters need. Return whether any is a change."""
        resources = self._resources(parameters)
        if unknown := [name for name in resources if name not in self._sites]:
            survey = self.survey(x, parameters)
            self._sites.update({name: survey.site(name) for name in unknown})
        for name in resources:
            change_of(name, self._sites[name], parameters)
        return bool(resources)

    def take_from(self, parameters: dict[str, Any]) -> dict[str, Change]:
        """Remove the changes from these parameters, and return them by resource."""
        resources = self._resources(parameters)
        changes = {name: change_of(name, self._sites[name], parameters) for name in resources}
        for name in self.among(parameters):
            del parameters[name]
        return changes

    def notes(self, parameters: Mapping[str, Any]) -> list[str]:
        """Return the warnings on capacities whose number the model uses elsewhere too."""
        resized = [
            r for r in self._resources(parameters) if parameters.get(r + CAPACITY) is not None
        ]
        return [note for name in resized if (note := self._sites[name].note)]

    def survey(self, x: Array, parameters: Mapping[str, Any]) -> Survey:
        """Return the survey of the model at these parameters, without any change from outside."""
        model, outside = self._model, self.among(parameters)
        own = {name: value for name, value in parameters.items() if name not in outside}
        if outside and not own and not model._takes_vector():
            x = x[:0]

        def trial(values: Mapping[str, Any], changes: Mapping[str, Change]) -> Trial:
            sim = Simulation(initial_time=model.start_time)
            want_changes(sim, changes)
            with wanting(NOTHING, only=True):
                return Trial.of(model._replicate(sim, x, {**own, **values}))

        def unseen(*arguments: Any) -> Trial:
            if history := model._history:
                return history.again(partial(trial, *arguments), model._memory.references)
            return trial(*arguments)

        return Survey(unseen, model._defaults() | own)

    def _resources(self, parameters: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(name.rpartition(".")[0] for name in self.among(parameters)))

    @property
    def _sites(self) -> dict[str, Site]:
        model = self._model
        kept = model._history.sites if model._history else vars(model).setdefault("_sites", {})
        sites: dict[str, Site] = kept.setdefault(model._roles, {})
        return sites


def change_of(name: str, site: Site, given: Mapping[str, Any]) -> Change:
    """Return the change that these parameters ask of a site, or refuse it."""
    capacity, breakdowns = given.get(name + CAPACITY), given.get(name + BREAKDOWNS)
    if capacity is not None and not isinstance(capacity, Schedule):
        capacity = checked_capacity(capacity)
    if not isinstance(breakdowns, Breakdowns | None):
        raise InputError(f"{name}{BREAKDOWNS} takes desim.Breakdowns or None, not {breakdowns!r}")
    if capacity is None and breakdowns is None:
        return Change()
    refusal = f"{name} cannot be changed from outside, since"
    if site.varies:
        advice = f". Its own parameter is {site.parameter}" if site.parameter else ""
        raise InputError(f"{refusal} the model changes its capacity during the run{advice}")
    if breakdowns and not site.serves:
        raise InputError(
            f"{refusal} it is a buffer, with no servers to fail. If its items are servers, give "
            f'adopt `pools={{"{name}": True}}`'
        )
    sizes = capacity.capacities if isinstance(capacity, Schedule) else [capacity or 0]
    if site.serves and not site.is_pool and any(size % 1 for size in sizes if size < np.inf):
        raise InputError(f"{name}{CAPACITY} takes whole numbers, not {capacity!r}")
    if site.is_pool and np.inf in sizes:
        raise InputError(f"{refusal} a pool cannot have endless items")
    return Change(capacity, breakdowns, site.serves)
