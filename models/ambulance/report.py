"""What ``optimize`` and ``evaluate`` return: its words, its JSON and its page."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from desim.analysis.landscape import plot_landscape, survey
from desim.analysis.report import Backtest, Outline, Report, Study
from desim.analysis.report.page import method_remarks
from desim.estimate import Comparison
from desim.models.ambulance import service
from desim.models.ambulance.maps import map_layers
from desim.models.ambulance.plan import Plan
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.relocation import Relocation
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.models.planning import describe_gain
from desim.optimizers import Result
from desim.problem.sample import Sample

# For each objective: its name in a sentence, its unit, and the format of its figures.
_WORDS = {
    "mean": ("the mean response", " minutes", ""),
    "total": ("the total response time", " minutes", ""),
    "on-time": ("the share of late calls", "", ".1%"),
}


@dataclass(eq=False, repr=False, kw_only=True)
class AmbulanceStudy(Study):
    """Bases and the service that they give.

    Attributes:
        system: the service as it was given.
        problem: the objective, on the service that was searched or scored last.
        samples: the replications behind the estimates, by name; the plan's come last.
        result: the search's own; None from ``evaluate``.
        backtest: the gain on recorded days, or None.
        access: how the plan changes each place's drive from its nearest base, or None.
        notes: cautions, and what the figures rest on.
    """

    system: AmbulanceSystem
    problem: AmbulanceProblem
    layout: Plan
    samples: dict[str, Sample]
    seed: int
    result: Result | None = None
    backtest: Backtest | None = None
    access: service.Access | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def plan(self) -> list[Base]:
        """The bases where the plan puts them."""
        return list(self.layout.after.bases)

    @property
    def comparison(self) -> Comparison | None:
        """The simulated objective as things stand against the plan's, if both were scored."""
        if self.result is not None and "present" not in self.samples:
            return self.result.comparison
        first, *others = self.samples.values()
        return first.compare(others[-1]) if others else None

    @property
    def interrupted(self) -> bool:
        return self.result is not None and self.result.interrupted

    def json_fields(self) -> dict[str, Any]:
        comparison = self.comparison
        if self.result is not None:
            body = self.result.to_dict()
            if comparison and "present" in self.samples:
                body |= {"present": comparison.first, "gain_on_present": comparison.difference}
        else:
            scored = self.layout.sample
            body = {"objective": self.problem.name}
            body |= {"mean": scored.mean, "half_width": scored.estimate.half_width}
            body |= self._figures() | {"replications": len(scored), "seed": self.seed}
        system = self.problem.system
        body |= {
            "backtest": self.backtest,
            "largest_loss": self.access,
            "notes": self.notes if self.result else self._method() + self.notes,
            "bases": self.layout.rows,
            "measures": {name: service.measures(system, s) for name, s in self.samples.items()},
            "coordinates": ["lon", "lat"] if system.geographic else ["x", "y"],
        }
        if self.system.provenance:
            body |= self.system.provenance.facts
        return body

    def main_table(self) -> list[dict[str, Any]]:
        """Return a row for each base, as in ``plan.csv``."""
        return self.layout.rows

    def files(self) -> dict[str, str | bytes]:
        files: dict[str, str | bytes] = {}
        if self.result is not None:  # Scoring a plan must not write over it.
            files["plan.csv"] = self.layout.csv()
        if self.system.geographic:
            files["plan.geojson" if self.result else "bases.geojson"] = self.layout.geojson()
        return files

    def outline(self) -> Outline:
        headline, *findings = self._answers()
        _, unit, spec = _WORDS[self.problem.goal]
        shown = {f"simulated {name}": value for name, value in self._figures().items()}
        if self.backtest:
            shown = {"gain on recorded days": self.backtest.gain} | shown
        figures: dict[str, object] = {k: format(v, spec) + unit for k, v in shown.items()}
        changes = self.layout.changes() if self.result else []
        notes, opening = self._method() + self.notes, [headline, *changes, *findings]
        page = Outline("Ambulance bases", headline, figures, notes, findings, opening)
        page.add_list("Changes", changes)
        header, *rows = service.service_table(self.problem, self.samples)
        page.show_table("Service", header, rows, "Simulated, with 95% intervals.")
        if known := self.system.provenance:
            if known.hindcast:
                header, *rows = known.hindcast.table()
                caption = "The present bases on recorded days, with times fitted to the other days."
                page.show_table("The model against the record", header, rows, caption)
            page.show_input("Files", known.findings)
            page.show_input("Assumptions", known.assumed)
        return page

    def illustrate(self, page: Report) -> None:
        caption = ""
        if self.access:
            caption = "Calls are coloured by the minutes saved on the drive from the nearest base."
        layers = map_layers(self.layout, self.system, self.access)
        page.add_map("Map", layers, caption, geographic=self.system.geographic)
        page.add_backtest(self.backtest)
        self._add_bases(page)
        if self.result is not None:
            if len(self.problem.system.movable) == 1 and not self.interrupted:
                self._add_contour(page, self.result)
            if self.result.method != Relocation.name:  # Its gain comes before its first step.
                page.add_progress(self.result)

    def _answers(self) -> list[str]:
        """The back-test, if there is one, and then the simulation."""
        (name, unit, spec), test = _WORDS[self.problem.goal], self.backtest
        scored = f"{self.layout.sample.estimate:{spec}}{unit}"
        if self.comparison is None:
            return [f"{name.capitalize()} is {scored}."]
        change = self.layout.summary() if self.result else "The plan"
        if not change:
            stays = f"No better place was found for any base: {name} stays at {scored}."
            if test is None:
                return [stays]
            return [stays, f"The back-test is of what shorter searches found. {test}"]
        if test is None:
            return [describe_gain(change, name, self.comparison, unit, "simulated days", spec)]
        daily = unit + " a day" * (self.problem.goal == "total")
        return [
            describe_gain(change, name, test.comparison, daily, test.scope, spec),
            *test.describe_day(),
            describe_gain("The plan", name, self.comparison, unit, "simulated days", spec),
        ]

    def _figures(self) -> dict[str, Any]:
        figures = {name: sample.estimate for name, sample in self.samples.items()}
        if comparison := self.comparison:
            first, *_, last = figures
            figures |= {first: comparison.first, last: comparison.second}
            figures["gain"] = comparison.difference
        return figures

    def _method(self) -> list[str]:
        count, result = len(self.layout.sample), self.result
        text = f"95% intervals from {count:,} replications, seed {self.seed}."
        if result is not None:
            text = (
                f"By {result.method}: {result.replications:,} replications, seed {self.seed}. "
                f"The simulated 95% intervals are from {count:,} fresh ones."
            )
        return method_remarks(text, result)

    def _add_bases(self, page: Report) -> None:
        axes = ["latitude", "longitude"] if self.system.geographic else ["x", "y"]
        fleets = [name for name in self.layout.rows[0] if name.startswith("ambulances")]
        header = ["base", "name", *axes, *(name.replace("_", ", ", 1) for name in fleets)]
        rows = []
        for row in self.layout.rows:
            cells = [row["base_id"], row["name"], *self.layout.position(row)]
            cells += [row[name] for name in (*fleets, "change")]
            rows.append(cells + [round(100 * row[k], 1) for k in ("call_share", "utilization")])
        page.add_table("Bases", [*header, "change", "% of calls", "% of time busy"], rows)

    def _add_contour(self, page: Report, result: Result) -> None:
        """The objective for every place of the one movable base, if it has an area to move in."""
        problem = self.problem
        if problem.rules or (problem.space.lower == problem.space.upper).any():
            return
        arrows = problem.goal != "on-time"  # A few runs of SPSA would point anywhere.
        landscape = survey(problem, points=9, replications=5, gradient=arrows, seed=self.seed)
        ax = plot_landscape(landscape, [result])
        if self.system.geographic:
            ax.set(xlabel="longitude", ylabel="latitude")
        else:
            ax.set(xlabel="x", ylabel="y")
        ax.ticklabel_format(useOffset=False)
        ax.locator_params(nbins=5)
        caption = (
            f"A rough guide, from {landscape.replications} common replications at each point. "
            f"{'Arrows point against the gradient. ' * arrows}The search runs from ring to star."
        )
        page.add_plot("Wherever the movable base stands", ax, caption)
