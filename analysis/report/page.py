"""``report.html``: one file that works offline, in the same frame for every command."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from desim.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result: TypeAlias = Any
"""A ``desim.optimizers.Result``, which this layer may not import."""


@dataclass
class Report:
    """The answer in a sentence, its ``figures`` by label, then sections in the order added."""

    title: str
    answer: str
    figures: dict[str, object] = field(default_factory=dict)
    notes: Sequence[str] = ()
    _sections: list[dict[str, Any]] = field(default_factory=list, init=False)

    @classmethod
    def of_search(cls, title: str, answer: str, result: Result, notes: Sequence[str] = ()) -> Self:
        """A report that opens with a search's start, best and gain."""
        figures: dict[str, object] = {
            f"{result.objective}, start": result.start,
            f"{result.objective}, best": result.best,
            "gain": result.describe_gain(),
        }
        method = (
            f"95% intervals from {len(result.best_sample):,} replications that the search never "
            f"saw. By {result.method}: {result.replications:,} replications, seed {result.seed}."
        )
        chosen = [f"Chose {result.method}, since {result.reason}."] if result.reason else []
        return cls(
            title,
            answer,
            figures,
            [*notes, *result.describe_constraints(), method, *chosen, *result.notes],
        )

    def add_plot(self, heading: str, ax: Axes, caption: str = "") -> None:
        """Add the figure that ``ax`` belongs to."""
        figure, image = ax.get_figure(root=True), io.BytesIO()
        assert figure is not None
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        encoded = base64.b64encode(image.getvalue()).decode()
        self._sections.append({"heading": heading, "caption": caption, "image": encoded})

    def add_progress(self, result: Result) -> None:
        """Add the plot of a search's history, if it has one."""
        from desim.analysis.figures import plot_progress

        if history := [(s.replications, s.estimate) for s in result.history if s.estimate]:
            caption = "The search's own estimates, which tend to flatter."
            self.add_plot("Progress", plot_progress(history, result.objective), caption)

    def add_table(
        self, heading: str, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = ""
    ) -> None:
        """Add a table. Columns of numbers and estimates are set to the right."""
        rows = list(rows)
        numeric = [all(not isinstance(r[i], str) for r in rows) for i in range(len(header))]
        table = {"header": header, "numeric": numeric, "rows": [[*map(_cell, r)] for r in rows]}
        self._sections.append({"heading": heading, "caption": caption, **table})

    def add_list(self, heading: str, items: Iterable[str]) -> None:
        """Add a list of sentences, if there are any."""
        if points := list(items):
            self._sections.append({"heading": heading, "points": points})

    def html(self) -> str:
        """The whole page."""
        import jinja2

        source = files(__package__).joinpath("templates/report.html").read_text("utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        return environment.from_string(source).render(report=self, sections=self._sections)


def _cell(value: Any) -> str:
    if isinstance(value, str | Estimate):
        return str(value)
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
