"""``adopt``: a model written for plain SimPy, as a desim ``Model``."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from contextlib import ExitStack, redirect_stdout
from io import TextIOBase
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from desim.adoption.script import Outputs, Script
from desim.adoption.settings import apply, computed_from, parts_of_defaults, settings_of, with_part
from desim.adoption.state import fresh_start
from desim.adoption.takeover import Takeover
from desim.errors import InputError, unknown_name
from desim.measures.named import OUTPUT, output_table
from desim.model import Model
from desim.model.patches import Patches
from desim.model.references import Slot
from desim.model.seeding import whole_seed
from desim.notes import Note, tell
from desim.simulation import Simulation
from desim.simulation.hooks import require_end
from desim.trace import Trace
from desim.types import Array

_ENVIRONMENTS = ("env", "environment", "sim")


def adopt(
    model: Callable[..., Any] | str | os.PathLike[str] | Model,
    *,
    seed: str | None = None,
    until: float | None = None,
    outputs: Outputs = (),
    vary_seeds: bool = False,
    quiet: bool = True,
) -> Model:
    """Make a desim model of plain SimPy code, with no change to that code.

    Each replication calls the function, or runs the script, with the parameters of a scenario or
    decision. Its resources and processes are traced, ``random`` and ``np.random`` are seeded, and
    whatever it does to its globals is undone afterwards.

    Args:
        model: a function that makes one run and returns a number, a mapping, a Series or a data
            frame of one row; each entry is a measure. Or the path of a script. A parameter is an
            argument, a global such as ``"NURSES"``, or
            an attribute or key of one such as ``"g.nurses"``.
        seed: the parameter that takes the seed, if it is not an argument called ``seed`` or a
            script's one setting whose name ends so.
        until: for a function that takes ``env`` as its first argument and leaves the running to
            its caller, the time at which the run ends.
        outputs: for a script, the variables to report, of which a list gives its mean. Or a
            function of the dictionary of its variables.
        vary_seeds: mix the replication's number into every seed that the model fixes itself.
        quiet: drop what the model prints.

    Returns:
        A ``Model`` for ``Problem``, ``experiment`` and ``simulate``.

    >>> import simpy, desim
    >>> def shop(tills=1):
    ...     env = simpy.Environment()
    ...     till = simpy.Resource(env, tills)
    ...     def customer():
    ...         with till.request() as turn:
    ...             yield turn
    ...             yield env.timeout(3)
    ...     for _ in range(3):
    ...         env.process(customer())
    ...     env.run()
    ...     return {"closes": env.now}
    >>> trace = desim.simulate(desim.adopt(shop), {"tills": 2})
    >>> print(trace.measure("closes"), trace.measure("till.wait"))
    6 1.0
    """
    if isinstance(model, Model):
        if seed or until is not None or outputs or vary_seeds:
            raise InputError(f"{model!r} is a Model already, so it takes none of adopt's options")
        return model
    if isinstance(model, str | os.PathLike):
        model = Script(Path(model), outputs)
    elif outputs:
        raise InputError("outputs= is for a script; a function returns its own")
    if isinstance(model, type) or not callable(model):
        raise InputError(
            f"adopt takes a function or a script's path, not {model!r}: write a function that "
            "makes one run and returns its results"
        )
    return AdoptedModel(model, seed, until, vary_seeds, quiet)


class AdoptedModel(Model):
    """See ``adopt``."""

    _skipped_arguments = 0
    _traces_itself = True

    def __init__(
        self,
        function: Callable[..., Any],
        seed: str | None,
        until: float | None,
        vary_seeds: bool,
        quiet: bool,
    ) -> None:
        self.function = function
        self.until = until
        self._vary_seeds = vary_seeds
        self._quiet = quiet
        arguments = self._arguments
        self._parts = parts_of_defaults(function) if arguments.names else {}
        self._environment = None
        if arguments.required and arguments.names[0] in _ENVIRONMENTS:
            self._environment = arguments.names[0]
        if until is not None and not self._environment:
            raise InputError("until= is for a function whose first argument is env")
        self._seed = seed
        if seed is not None:
            self._slots(seed)
        elif "seed" in arguments.names:
            self._seed = "seed"
        elif isinstance(function, Script):
            seeds = [name for name in function.names if name.lower().endswith("seed")]
            self._seed = seeds[0] if len(seeds) == 1 else None

    def build(self, sim: Simulation, x: Array) -> None:
        self._record(sim, x)
        sim.has_run = True

    def check_parameters(self, names: Iterable[str]) -> None:
        keywords = [name for name in names if not (self._slots(name) or name in self._parts)]
        if not isinstance(self.function, Script):
            self._arguments.check(keywords, filter(None, [self._seed, self._environment]))

    @property
    def _builder(self) -> Callable[..., Any]:
        return self.function

    @property
    def _root(self) -> Any:
        return self.function.code if isinstance(self.function, Script) else self.function

    @property
    def _options(self) -> Hashable:
        return type(self), self._seed, self._vary_seeds

    def _default(self, name: str) -> Any:
        slots = self._slots(name)
        return slots[0].get() if slots else super()._default(name)

    def _takes_vector(self) -> bool:
        return False

    def _record(self, sim: Simulation, x: Array) -> Trace:
        if x.size and not sim.parameters:
            raise InputError(
                "an adopted model takes named parameters: give the decision as a mapping, and the "
                "problem a space such as Parameters(nurses=Integer(1, 8))"
            )
        self.check_parameters(sim.parameters)
        if self._seed:
            seed = whole_seed(sim.streams.seed, sim.streams.replication)
            sim.parameters.setdefault(self._seed, seed)
        takeover = Takeover(sim)
        with ExitStack() as stack:
            undone = stack.enter_context(fresh_start(self._memory.references))
            keywords = self._set_globals(sim.parameters, stack.enter_context(Patches()))
            if self._quiet:
                stack.enter_context(redirect_stdout(_Nowhere()))
            stack.enter_context(takeover.installed())
            if self._environment:
                takeover.follow(sim)
            named = _named(self._call(sim, keywords))
            trace = takeover.trace()
            if named:  # Before the globals are put back, since the model may return one.
                trace.tables[OUTPUT] = output_table(named, trace.end)
        trace.drew = self._seed is not None or any(change.leaps for change in undone)
        return trace

    def _call(self, sim: Simulation, keywords: dict[str, Any]) -> Any:
        if not self._environment:
            return self.function(**keywords)
        returned = self.function(sim, **keywords)
        if isinstance(returned, Generator):
            sim.process(returned)
            returned = None
        if sim.has_run:
            return returned
        before = repr(returned)
        if self.until is None:
            require_end(sim)
        sim.run(self.until)
        if returned is None or repr(returned) != before:
            return returned
        text = (
            "The function returned before the run began, so what it returned is left out. Call "
            "env.run() in it, or return a dict that its processes fill."
        )
        tell(Note.warning("empty run", text))
        return None

    def _set_globals(self, parameters: Mapping[str, Any], patches: Patches) -> dict[str, Any]:
        """Set the parameters that are globals or attributes, and return the others."""
        keywords = {}
        for name, value in parameters.items():
            if slots := self._slots(name):
                self._note_stale(name, parameters)
                for slot in slots:
                    apply(slot, value, patches)
            elif name not in self._parts:
                keywords[name] = value
        for name in self._parts.keys() & parameters.keys():
            argument, _, part = name.partition(".")
            whole = keywords.get(argument, self._parts[name])
            keywords[argument] = with_part(whole, part, parameters[name])
        return keywords

    def _note_stale(self, name: str, parameters: Mapping[str, Any]) -> None:
        for dependent in computed_from(name, self._memory.references):
            if dependent not in parameters:
                text = (
                    f"When its module was read, {dependent} was computed from {name}, and it does "
                    "not follow that parameter. Set it too, or adopt the file as a script."
                )
                tell(Note.warning("stale setting", text))

    def _slots(self, name: str) -> list[Slot]:
        """Where a parameter lives: nowhere if it is an argument."""
        if isinstance(self.function, Script):
            if name not in self.function.names:
                raise unknown_name("parameter", name, self.function.names)
            return []
        if name in self._arguments.names or name in self._parts:
            return []
        settings = settings_of(self._memory.references)
        if name in settings:
            return settings[name]
        if self._arguments.takes_any:
            return []
        if any(slot.label == name for slot in self._memory.references.slots):
            raise InputError(f"a run never reads {name}: set what was computed from it instead")
        own = [each for each in self._arguments.names if each != self._environment]
        raise unknown_name("parameter", name, [*own, *self._parts, *settings])


class _Nowhere(TextIOBase):
    def write(self, text: str) -> int:
        return len(text)


def _named(returned: Any, prefix: str = "") -> dict[str, Any]:
    """What a model returned, as measures by name."""
    if returned is None:
        return {}
    if isinstance(returned, Generator):
        raise InputError(
            "adopt takes a function that makes a whole run, and this is one process; to have it "
            "started for you, call its first argument env and give until="
        )
    if hasattr(returned, "columns") and hasattr(returned, "iloc"):
        if len(returned) != 1:
            raise InputError(
                f"the model returned a data frame of {len(returned)} rows: return one row, or a "
                "summary such as frame.mean()"
            )
        returned = returned.iloc[0]
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    elif hasattr(returned, "__dataclass_fields__"):
        returned = {name: getattr(returned, name) for name in returned.__dataclass_fields__}
    if not hasattr(returned, "items"):
        if _is_number(returned):
            return {"value": returned}
        raise InputError(
            f"the model returned a {type(returned).__name__}: return a number, a mapping from "
            "names to numbers, a Series, a data frame of one row, or nothing"
        )
    named: dict[str, Any] = {}
    for key, value in returned.items():
        if isinstance(value, Mapping):
            named |= _named(value, f"{prefix}{key}.")
        elif value is None:
            named[f"{prefix}{key}"] = np.nan
        elif _is_number(value) or _is_array(value):
            named[f"{prefix}{key}"] = value
    return named


def _is_number(value: Any) -> bool:
    return isinstance(value, Number | np.bool_) or hasattr(value, "gradient")


def _is_array(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, list | tuple) and all(map(_is_number, value))
