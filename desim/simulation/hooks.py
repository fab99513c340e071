"""How other rooms take hold of a loop. These are no methods, since models subclass the loop."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any

import simpy

from desim.simulation.loop import EventLoop, Follower
from desim.simulation.simulation import Simulation


def tracer_of(env: simpy.Environment) -> Any:
    """Return whoever traces this environment, if anyone does."""
    return env._tracer if isinstance(env, EventLoop) else None


def set_tracer(env: EventLoop, tracer: Follower) -> None:
    """Have the loop tell this tracer of its processes."""
    env._tracer = tracer


def tracer_type_of(sim: Simulation) -> Any:
    """Return what is to make the tracers of this simulation, if not the usual class."""
    return sim._tracer_type


def set_tracer_type(sim: Simulation, make: Callable[[EventLoop, Simulation], Follower]) -> None:
    """Have another kind of tracer follow this simulation, and any environment that it adopts."""
    sim._tracer_type = make


def attributes_wanted(sim: Simulation) -> Collection[str]:
    """Return the attributes that a tracer is to read from each process."""
    return sim._attributes


def want_attributes(sim: Simulation, names: Collection[str]) -> None:
    """Have the tracers that are made from now on read these attributes."""
    sim._attributes = names


def changes_wanted(sim: Simulation) -> Mapping[str, Any]:
    """Return what a tracer is to impose on the resources of some names."""
    return sim._changes


def want_changes(sim: Simulation, changes: Mapping[str, Any]) -> None:
    """Have the tracers that are made from now on impose these changes."""
    sim._changes = changes


def schedules_directly(env: EventLoop) -> bool:
    """Return whether events may go straight into the queue, past SimPy's own schedule()."""
    return env._direct


def require_end(env: EventLoop) -> None:
    """Have a run that seems to go on for ever stopped with an error."""
    env._must_end = True


def renew_dict(env: EventLoop) -> None:
    """Call this after anything looks into the instance's dict, which leaves it slow to read."""
    env.__dict__ = dict(vars(env))


def become_loop(env: Any, sim: Simulation, initialize: Callable[[], None]) -> None:
    """Make a plain environment a loop like ``sim``. ``initialize`` is SimPy's constructor."""
    classes: list[Any] = [type(env), sim._loop]
    env.__class__ = _joined(*classes)
    initialize()
    env._prepare_loop()
    renew_dict(env)
    env.stall_limit = sim.stall_limit


@lru_cache(maxsize=32)
def _joined(own: type, loop: type) -> type:
    """A class in which the model's own methods come first, and desim's before SimPy's."""
    if own is simpy.Environment:
        return loop
    return type(own.__name__, (own, loop), {"__module__": own.__module__})
