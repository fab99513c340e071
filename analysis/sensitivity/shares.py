"""``sensitivity``: each parameter's total effect on the variance of a model's means."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from desim.analysis.figures import BLUE, new_figure
from desim.analysis.sensitivity.expansion import Basis, Expansion
from desim.display import aligned, text_and_table
from desim.errors import InputError
from desim.experiments.ranging import by_replication, point_at, problem_over, sampled, spread_over
from desim.experiments.scenarios import label
from desim.model import Build, Model
from desim.notes import Note, arranged
from desim.problem import Problem
from desim.problem.readers import Readers, by_name
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_USUAL_RUNS, _FEWEST_RUNS = 100, 15  # For each variable.
_BLOCK = 8  # Points that share a replication, and so the noise that does not depend on the point.
_GROUPS = 12  # Of blocks, each of which the jackknife leaves out in turn.
_REPEATED = 0.06  # The share of the runs that repeat a point, and so show the noise.
_NOISE_DOUBT = 3  # So few repeats may understate a skewed noise by this factor.
_STEPS = 25
_ROUGH = 0.1  # The share of the variation that a fit may miss without a note.


class Share(NamedTuple):
    """A parameter's share in the variation of a measure, and half of its 95% interval."""

    parameter: str
    measure: str
    share: float
    half_width: float


class Curve(NamedTuple):
    """A measure at some ``values`` of one parameter, as a mean over all the others."""

    values: list[Any]
    means: Array
    half_widths: Array


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The ``shares`` of each parameter, and the ``curves`` by parameter and measure.

    A share counts every interaction that the parameter is in, so shares may add to more than 1.
    """

    shares: list[Share]
    curves: dict[tuple[str, str], Curve]
    notes: list[str]

    @property
    def measures(self) -> list[str]:
        """The names of the measures."""
        return list(dict.fromkeys(each.measure for each in self.shares))

    def ranked(self, measure: str | None = None) -> list[Share]:
        """Return the shares in a measure, or the first, the greatest first."""
        own = [each for each in self.shares if each.measure == (measure or self.measures[0])]
        return sorted(own, key=lambda each: -each.share)

    def rows(self) -> list[list[str]]:
        """Return a header and a row for each parameter, as they are printed."""
        cells = {each[:2]: f"{each.share:.2f} ± {each.half_width:.2f}" for each in self.shares}
        names = [each.parameter for each in self.ranked()]
        rows = [[name, *(cells[name, measure] for measure in self.measures)] for name in names]
        return [["share of", *self.measures], *rows]

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each parameter and measure: parameter, measure, share, half_width."""
        import pandas as pd

        return pd.DataFrame(self.shares)

    def plot(self, measure: str | None = None) -> Figure:
        """Draw each parameter's effect from low to high, on one scale, and return the figure."""
        shown = [each for each in self.ranked(measure) if each[:2] in self.curves]
        columns = min(len(shown), 4)
        rows = math.ceil(len(shown) / columns)
        figure = new_figure(0.6 + 2.3 * columns, 2.4 * rows)
        axes = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for ax, each in zip(axes.flat, shown, strict=False):
            values, means, reach = self.curves[each.parameter, each.measure]
            if isinstance(values[0], str):
                ax.errorbar(values, means, reach, fmt="o", color=BLUE, capsize=2)
                ax.margins(x=0.3)
            else:
                ax.plot(values, means, color=BLUE, marker="." * isinstance(values[0], int))
                ax.fill_between(
                    values, means - reach, means + reach, color=BLUE, alpha=0.2, linewidth=0
                )
            ax.set_title(f"{each.parameter}: {each.share:.0%}", fontsize=10)
            ax.spines[["top", "right"]].set_visible(False)
        for ax in axes.flat[len(shown) :]:
            ax.set_visible(False)
        axes[0, 0].set_ylabel(shown[0].measure)
        return figure

    def __repr__(self) -> str:
        return "\n".join([*aligned(self.rows()), *self.notes])

    def _repr_html_(self) -> str:
        return text_and_table("\n".join(self.notes), self.to_pandas())


def sensitivity(
    model: Problem | Model | Build,
    space: Space | None = None,
    *,
    measures: Readers | None = None,
    budget: int | None = None,
    seed: int = 0,
    until: float | None = None,
    warmup: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: Workers = 1,
) -> Sensitivity:
    """Estimate each parameter's share in the variation of the mean of each measure over ``space``.

    A share is Sobol's total effect, with the simulation's noise left out. The model is run once at
    each point of a Sobol sequence, and a sparse polynomial is fitted, whose coefficients give the
    shares. Intervals come from the jackknife.

    Args:
        model: whatever ``experiment`` takes.
        space: the ranges, over which each parameter is taken to be even and independent of the
            others; by default a problem's own.
        measures: names, a ``Measure`` each, or functions by name; or else a problem's objective.
        budget: the replications; by default 100 for each variable.
        parameters: fixed values for other parameters.

    Returns:
        A ``Sensitivity``, with ``to_pandas()`` and ``plot()``.

    >>> from desim import Problem
    >>> from desim.optimizers import Box
    >>> def cost(x, streams):
    ...     return 3 * x[0] + x[1] + streams["noise"].normal()
    >>> found = sensitivity(Problem.from_function(cost, Box(0, 1, size=2)))
    >>> print(*(round(each.share, 2) for each in found.shares))
    0.9 0.1
    """
    named = by_name(measures)
    if not named and isinstance(model, Problem) and model.objective:
        named = {model.name: _Objective(model)}
    if not named:
        raise InputError('name the measures, as in `measures=["patient.time"]`')
    problem = problem_over(model, space, named, until=until, warmup=warmup, parameters=parameters)
    space = problem.space
    count = int((space.lower < space.upper).sum())
    budget = _USUAL_RUNS * count if budget is None else budget
    if budget < (least := max(_FEWEST_RUNS * count, _BLOCK * _GROUPS)) or not count:
        raise InputError(f"sensitivity needs a parameter that varies, and `budget={least}` or more")
    repeats = int(_REPEATED * budget)
    points = spread_over(space, budget - repeats, Streams(seed)["desim.sensitivity"])
    if reason := next(filter(None, map(space.violation, points)), None):
        raise InputError(
            f"shares need parameters that vary independently, but at one point {reason}"
        )
    points = np.vstack([points, points[-_BLOCK - repeats : -_BLOCK][::-1]])
    blocks = np.arange(budget) // _BLOCK
    with Runner(problem, seed=seed, workers=workers) as runner:
        samples = sampled(runner, list(points), [range(each, each + 1) for each in blocks.tolist()])
    study = _Study(space, points, blocks, repeats)
    for name in named:
        study.add(name, samples)
    method = (
        f"Shares of the variance of each mean over the ranges, from {budget:,} runs; 95% intervals."
    )
    notes = [*study.notes, *runner.notes, Note.remark("method", method)]
    return Sensitivity(study.shares, study.curves, arranged(notes))


@dataclass(frozen=True)
class _Objective:
    problem: Problem

    def __call__(self, trace: Any) -> Any:
        return self.problem.sign * self.problem.value(trace)


class _Study:
    """The shares and curves of each measure that is added. The last points repeat earlier ones."""

    def __init__(self, space: Space, points: Array, blocks: Array, repeats: int) -> None:
        self.shares: list[Share] = []
        self.curves: dict[tuple[str, str], Curve] = {}
        self.notes: list[str] = []
        self._space = space
        self._basis = Basis(space)
        self._tables = self._basis.at(points)
        self._blocks = blocks
        self._repeats = repeats

    def add(self, name: str, samples: Sequence[Sample]) -> None:
        rows = np.vstack([by_replication(each, name) for each in samples])
        for place, values in enumerate(rows.T):
            self._add(name if rows.shape[1] == 1 else f"{name} [{place}]", values)

    def _add(self, name: str, values: Array) -> None:
        defined = np.isfinite(values)
        if defined.mean() < 1 / 2:
            raise InputError(
                f"{name} is undefined in {1 - defined.mean():.0%} of the runs: narrow the ranges"
            )
        if not defined.all():
            text = (
                f"{name} is undefined in {1 - defined.mean():.1%} of the runs, which are left out."
            )
            self.notes.append(Note.warning("undefined", text))
        whole = self._fit(values, defined)
        parts = [self._fit(values, defined & (self._blocks % _GROUPS != k)) for k in range(_GROUPS)]
        missed = self._missed(name, values, whole)
        for parameter, variables in self._space.keywords.items():
            reach = math.hypot(_half_width([each.share(variables) for each in parts]), missed)
            self.shares.append(Share(parameter, name, whole.share(variables), min(reach, 1.0)))
            if len(variables) == 1:
                self.curves[parameter, name] = self._curve(parameter, variables[0], whole, parts)

    def _fit(self, values: Array, rows: Array) -> Expansion:
        return Expansion.fit(
            [each[rows] for each in self._tables], values[rows], self._blocks[rows]
        )

    def _missed(self, name: str, values: Array, fit: Expansion) -> float:
        """The share of the variation that the fit has not caught, and that is no noise."""
        if not fit.terms:
            self.notes.append(f"No parameter's effect on {name} stands out of the noise.")
            return float(np.nanstd(values) > 0)
        again = (
            values[-self._repeats :]
            - values[-_BLOCK - 2 * self._repeats : -_BLOCK - self._repeats][::-1]
        )
        noise = np.nanmean(again**2) / 2 * (1 + 2 * math.sqrt(2 / self._repeats))
        excess = max(fit.residual - noise, 0)
        missed = excess / (excess + fit.variances.sum())
        if missed > _ROUGH and fit.residual > _NOISE_DOUBT * noise:
            text = f"{missed:.0%} of the variation in {name} is too abrupt for this fit"
            self.notes.append(Note.warning("rough", f"{text}: raise the budget."))
        return float(missed)

    def _curve(
        self, parameter: str, variable: int, whole: Expansion, parts: list[Expansion]
    ) -> Curve:
        space = self._space
        steps = _STEPS + int(space.categorical[variable] * space.upper[variable])
        points = point_at(space, np.outer(np.linspace(0, 1, steps), np.ones(space.size)))
        points = np.where(space.whole, np.rint(points), points)
        points = points[np.unique(points[:, variable], return_index=True)[1]]
        values = [space.decode(x)[parameter] for x in points]
        if space.categorical[variable]:
            values = list(map(label, values))
        table = self._basis.at(points)[variable]
        reach = _half_width([each.effect(variable, table) for each in parts])
        return Curve(values, whole.effect(variable, table), reach)


def _half_width(left_out: Sequence[Any]) -> Any:
    from scipy.special import stdtrit

    return stdtrit(_GROUPS - 1, 0.975) * np.sqrt((_GROUPS - 1) * np.var(left_out, axis=0))
