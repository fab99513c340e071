"""The account, plan and report of a search on a user's own problem."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from desim.analysis.capacity import plot_rota
from desim.analysis.landscape import plot_landscape, survey
from desim.analysis.report import Report, Study
from desim.errors import DesimError
from desim.estimate import IntervalWarning
from desim.io.stored import to_csv
from desim.problem import Problem
from desim.running.workers import Workers
from desim.server_pool.rota import SHIFT_COLUMNS, rotas_in, shift_rows, staff_name

_VALUES_IN_THE_ANSWER = 8


@dataclass(repr=False)
class SearchStudy(Study):
    """What ``desim optimize`` prints and writes, for the ``result`` of ``minimize(problem)``.

    With ``contour`` the report maps the objective, which takes 2,250 more replications.
    """

    problem: Problem
    result: Any  # A Result, which this layer may not import.
    contour: bool = False
    workers: Workers = 1
    contour_fault: str = field(default="", init=False)

    def __str__(self) -> str:
        return f"{self.problem.name}\n{self.result}"

    @property
    def interrupted(self) -> bool:
        return bool(self.result.interrupted)

    def to_dict(self) -> dict[str, Any]:
        return dict(self.result.to_dict())

    def main_table(self) -> Any:
        return self.result.to_pandas()

    def files(self) -> dict[str, str | bytes]:
        files: dict[str, str | bytes] = {
            "plan.csv": to_csv(["variable", "start", "value"], self._plan())
        }
        if shifts := self._shifts():
            files["shifts.csv"] = to_csv(SHIFT_COLUMNS, shifts)
        return files

    def report(self) -> Report:
        problem, result, space = self.problem, self.result, self.problem.space
        aim = "Maximising" if result.maximize else "Minimising"
        report = Report.of_search(f"{aim} {problem.name}", self._answer(), result)
        if shifts := self._shifts():
            self._add_rotas(report, shifts)
        rows = []
        rotas = [i for name in rotas_in(result.parameters) for i in space.keywords[name]]
        for i, row in enumerate(self._plan()):
            bounds = [space.lower[i], space.upper[i]]
            shown = [b if np.isfinite(b) and not space.categorical[i] else None for b in bounds]
            if i not in rotas:
                rows.append([*row, *shown])
        header = ["variable", "start", "solution", "lower bound", "upper bound"]
        if rows:
            report.add_table("The decision", header, rows)
        report.add_list("Constraints", result.describe_constraints())
        rows = [[name, m.first, m.second, -m.difference] for name, m in result.measures.items()]
        if rows:
            report.add_table("Measures", ["measure", "start", "solution", "change"], rows)
        report.add_progress(result)
        if self.contour and not result.interrupted:
            try:
                _add_contour(report, problem, result, self.workers)
            except DesimError as error:
                # The grid goes where the search never went. A failure must not cost the result.
                self.contour_fault = str(error)
                report.add_list("No contour plot", [self.contour_fault])
        return report

    def _answer(self) -> str:
        result = self.result
        decision = result.describe_solution()
        if result.solution.size > _VALUES_IN_THE_ANSWER:
            decision = "below"
        elif not result.parameters:
            decision = f"x = ({', '.join(f'{value:.4g}' for value in result.solution)})"
        if not result.feasible:
            return "No decision was found that meets the constraints."
        if rotas := rotas_in(result.parameters):
            shifts = (f"{sum(rota.staff)} for {staff_name(name)}" for name, rota in rotas.items())
            return f"The best rota found has these numbers of shifts: {', '.join(shifts)}."
        if result.significant or self.problem.constraints:
            return f"The best decision found is {decision}."
        return f"The decision found is {decision}, but it is not shown to beat the start."

    def _plan(self) -> list[list[Any]]:
        space, result = self.problem.space, self.result
        start, best = (space.decode(x) for x in (result.start_solution, result.solution))
        for name in rotas_in(best):
            for place in space.keywords[name]:
                start[space.names[place]] = int(result.start_solution[place])
                best[space.names[place]] = int(result.solution[place])
        return [[name, _cell(start[name]), _cell(best[name])] for name in space.names]

    def _shifts(self) -> list[list[Any]]:
        return shift_rows(self.result.start_parameters, self.result.parameters)

    def _add_rotas(self, report: Report, shifts: list[list[Any]]) -> None:
        result = self.result
        if not result.interrupted:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", IntervalWarning)  # The result has them as notes.
                figure = plot_rota(
                    self.problem, result.solution, seed=result.seed, workers=self.workers
                )
            caption = "Demand is the staff that the requests of each period would keep busy."
            report.add_plot("Staff, demand and service", figure.axes[0], caption)
        rows = [[name, label, *staff] for name, label, _, _, *staff in shifts]
        report.add_table("Shifts", ["resource", "shift", "at the start", "staff"], rows)


def _cell(value: Any) -> Any:
    """A choice may be any object."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return getattr(value, "__name__", None) or str(value)


def _add_contour(report: Report, problem: Problem, result: Any, workers: Workers) -> None:
    space = problem.space
    path = np.array([result.start_solution, *(step.x for step in result.history), result.solution])
    low, high = path.min(axis=0), path.max(axis=0)
    margin = np.maximum(high - low, np.abs(result.solution))
    margin = np.where(margin > 0, margin / 2, 1)
    low = np.where(np.isfinite(space.lower), space.lower, low - margin)
    high = np.where(np.isfinite(space.upper), space.upper, high + margin)
    moved = np.abs(result.solution - result.start_solution) / np.where(high > low, high - low, 1)
    first, second = sorted(np.lexsort([low == high, -moved])[:2].tolist())
    landscape = survey(
        problem,
        (first, second),
        at=result.solution,
        ranges=[(low[i], high[i]) for i in (first, second)],
        seed=result.seed,
        workers=workers,
    )
    caption = (
        f"Means of {landscape.replications} common replications, typically "
        f"± {np.nanmedian(landscape.half_widths):.2g}. The search runs from the ring to the star."
    )
    if np.isfinite(landscape.gradients).any():
        caption += " Arrows point the way that the gradient leads."
    if space.size > 2:
        caption += (
            " These two variables moved most; the others stay as near the solution as they can."
        )
    report.add_plot("The objective", plot_landscape(landscape, [result]), caption)
