"""``adopt``: a model written for plain SimPy, as a desim ``Model``."""

from __future__ import annotations

import os
import re
import sys
from abc import abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from io import TextIOBase
from pathlib import Path
from typing import Any

from desim.adoption.definitions import MODULE, defined_in
from desim.adoption.places import Places
from desim.adoption.returned import measures_in, names_returned
from desim.adoption.script import Outputs, Script
from desim.adoption.state import fresh_start
from desim.adoption.surroundings import check_exit, hide_plots, keep_loggers, refuse_input
from desim.adoption.takeover import Takeover
from desim.errors import InputError
from desim.measures.named import OUTPUT, output_table
from desim.model import Model
from desim.model.model import with_roles
from desim.model.ownership import is_users
from desim.model.patches import Patches
from desim.model.references import mentions
from desim.model.seeding import whole_seed
from desim.notes import Note, tell
from desim.resources.roles import Downtime, Pools, Roles
from desim.simulation import Simulation
from desim.simulation.hooks import require_end
from desim.trace import Trace
from desim.types import Array

_UNTIL = "until= is for a function whose first argument is env"
_ENVIRONMENTS = ("env", "environment", "sim")


def adopt(
    model: Callable[..., Any] | str | os.PathLike[str] | Model,
    *,
    seed: str | None = None,
    until: float | None = None,
    outputs: Outputs = (),
    vary_seeds: bool = False,
    quiet: bool = True,
    downtime: Downtime | None = None,
    pools: Pools | None = None,
) -> Model:
    """Make a desim model of plain SimPy code, with no change to that code.

    Each replication calls the function, or runs the script, with the parameters of a scenario or
    decision. Its resources and processes are traced, ``random`` and ``np.random`` are seeded, and
    it starts from the same state as every other.

    Args:
        model: a function that makes one run and returns a number, a tuple, a mapping, a Series or a
            data frame of one row; each entry is a measure. Or ``"FILE.py:function"``, or the path
            of a script. A parameter is an argument, a global such as ``"NURSES"``, a part of one
            such as ``"g.nurses"`` or ``"STAFF[1]"``, or an argument of argparse, ``"args.bays"``.
        seed: the parameter that takes the seed, if it is not an argument called ``seed`` or a
            script's one setting whose name ends so.
        until: for a function that takes ``env`` as its first argument and leaves the running to
            its caller, the time at which the run ends.
        outputs: for a script, the variables to report, of which a list gives its mean. Or a
            function of the dictionary of its variables.
        vary_seeds: mix the replication's number into every seed that the model fixes itself.
        quiet: drop what the model prints or plots.
        downtime: the processes that take a resource away, as for a break or a repair. Their holds
            lessen its capacity and are nobody's wait. A mapping gives the resources of each.
        pools: whether each of some stores or containers is a set of servers, if the trace
            misleads. This and ``downtime`` apply to a ``Model`` too.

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
    return with_roles(
        _adopted(model, seed, until, outputs, vary_seeds, quiet), Roles.given(downtime, pools)
    )


def _adopted(
    model: Any,
    seed: str | None,
    until: float | None,
    outputs: Outputs,
    vary_seeds: bool,
    quiet: bool,
) -> Model:
    if isinstance(model, str) and (named := re.fullmatch(r"(.+\.py):(\w+)", model)):
        model = defined_in(Path(named[1]), named[2])
    if isinstance(model, Model):
        if seed or until is not None or outputs or vary_seeds:
            raise InputError(f"{model!r} is a Model already, so it takes none of adopt's options")
        return model
    if isinstance(model, str | os.PathLike):
        return _AdoptedScript(Script(Path(model), outputs), seed, until, vary_seeds, quiet)
    if outputs:
        raise InputError("outputs= is for a script; a function returns its own")
    if isinstance(model, type) or not callable(model):
        raise InputError(
            f"adopt takes a function or a script's path, not {model!r}: write a function that "
            "makes one run and returns its results"
        )
    return _AdoptedFunction(model, seed, until, vary_seeds, quiet)


class AdoptedModel(Model):
    """See ``adopt``."""

    _skipped_arguments = 0
    _traces_itself = True
    _names_returned: Sequence[str | None] = ()
    _asked_for: Sequence[str] = ()
    _plots = False
    _logs = False

    def __init__(
        self, function: Callable[..., Any], until: float | None, vary_seeds: bool, quiet: bool
    ) -> None:
        self.function = function
        self.until = until
        self._vary_seeds = vary_seeds
        self._quiet = quiet
        self._seed: str | None = None

    def build(self, sim: Simulation, x: Array) -> None:
        self._record(sim, x)
        sim.has_run = True

    @abstractmethod
    def _call(self, sim: Simulation, takeover: Takeover, patches: Patches) -> Any:
        """Run the user's code with the simulation's parameters, and return what it returns."""

    @property
    def _builder(self) -> Callable[..., Any]:
        return self.function

    @property
    def _options(self) -> Hashable:
        return type(self), self._seed, self._vary_seeds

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
        references = self._memory.references
        takeover = Takeover(sim)
        with fresh_start(references) as undone, Patches() as patches:
            if self._quiet:
                patches.set(sys, "stdout", _Nowhere())
            if self._quiet and self._plots:
                hide_plots(patches)
            if self._logs:
                keep_loggers(patches, self._quiet)
            refuse_input(patches, self._asked_for)
            with takeover.installed():
                returned = self._call(sim, takeover, patches)
                trace = takeover.trace()
            # Before the globals are put back, since the model may return one.
            if named := measures_in(returned, self._names_returned, bool(trace.tables)):
                trace.tables[OUTPUT] = output_table(named, trace.end)
        trace.drew = self._seed is not None or any(change.leaps for change in undone)
        return trace


class _AdoptedScript(AdoptedModel):
    def __init__(self, script: Script, seed: str | None, *options: Any) -> None:
        super().__init__(script, *options)
        if self.until is not None:
            raise InputError(_UNTIL)
        self._script = script
        self._seed = seed or script.seed()
        self.check_parameters(filter(None, [seed]))
        sources = [script.source, *script.modules.values()]
        self._plots = any(name.startswith("matplotlib") for s in sources for name in s.imports)
        self._logs = any("logging" in source.imports for source in sources)
        self._asked_for = script.asked_for()

    def check_parameters(self, names: Iterable[str]) -> None:
        for name in names:
            self._script.default(name)

    @property
    def _root(self) -> Any:
        return self._script.source.code

    def _mentions(self, name: str) -> bool:
        sources = [self._script.source, *self._script.modules.values()]
        return any(mentions(source.code, name) for source in sources)

    def _default(self, name: str) -> Any:
        return self._script.default(name)

    def _defaults(self) -> dict[str, Any]:
        return self._script.parameters()

    def _call(self, sim: Simulation, takeover: Takeover, patches: Patches) -> Any:
        return self._script(**sim.parameters)


class _AdoptedFunction(AdoptedModel):
    def __init__(self, function: Callable[..., Any], seed: str | None, *options: Any) -> None:
        super().__init__(function, *options)
        arguments = self._arguments
        self._environment = None
        if arguments.required and arguments.names[0] in _ENVIRONMENTS:
            self._environment = arguments.names[0]
        if self.until is not None and not self._environment:
            raise InputError(_UNTIL)
        self._logs = not self._memory.references.names.isdisjoint(("addHandler", "basicConfig"))
        self._names_returned = names_returned(function)
        self._seed = seed
        if seed is not None:
            self._default(seed)
        elif "seed" in arguments.names:
            self._seed = "seed"

    def check_parameters(self, names: Iterable[str]) -> None:
        keywords = self._places.keywords_among(names)
        self._arguments.check(keywords, filter(None, [self._seed, self._environment]))

    @property
    def _places(self) -> Places:
        return Places(self._arguments, self._memory.references, self._environment)

    @property
    def _plots(self) -> bool:  # type: ignore[override]
        return "matplotlib.pyplot" in sys.modules and "show" in self._memory.references.names

    def _default(self, name: str) -> Any:
        return self._places.default(name)

    def _defaults(self) -> dict[str, Any]:
        return self._places.defaults()

    def _call(self, sim: Simulation, takeover: Takeover, patches: Patches) -> Any:
        own_command_line = getattr(self.function, "__module__", "") == MODULE
        keywords = self._places.set(sim.parameters, patches, own_command_line)
        try:
            if not self._environment:
                return self.function(**keywords)
            takeover.follow(sim)
            return self._run_in(sim, keywords)
        except SystemExit as exit:
            check_exit(exit)
            return None

    def _run_in(self, sim: Simulation, keywords: dict[str, Any]) -> Any:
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
        if returned is None or repr(returned) != before or is_users(type(returned).__module__):
            return returned
        text = (
            "The function returned before the run began, so what it returned is left out. Call "
            "env.run() in it, or return a dict that its processes fill."
        )
        tell(Note.warning("empty run", text))
        return None


class _Nowhere(TextIOBase):
    def write(self, text: str) -> int:
        return len(text)
