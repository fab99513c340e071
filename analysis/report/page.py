"""``report.html``: one file that works offline, in the same frame for every command."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import TYPE_CHECKING, Any, Protocol, Self

from desim.analysis.figures import plot_progress
from desim.analysis.report.backtest import Backtest
from desim.analysis.report.charts import chart_data, packed_plotly
from desim.analysis.report.maps import Lines, Points, map_data
from desim.analysis.report.tables import table_data
from desim.estimate import Estimate
from desim.io.stored import plain
from desim.notes import Note, Weight, arranged, of_weight
from desim.problem.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from plotly.graph_objects import Figure

_ROWS_TO_FILTER = 12  # A shorter table is read at a glance.


class _Step(Protocol):
    @property
    def replications(self) -> int: ...
    @property
    def estimate(self) -> Estimate | None: ...


class Result(Protocol):
    """What a report needs of ``desim.optimizers.Result``, which this layer may not import."""

    objective: str
    method: str
    reason: str
    replications: int
    seed: int
    notes: list[str]
    remarks: list[str]
    best_sample: Sample

    @property
    def start(self) -> Estimate: ...
    @property
    def best(self) -> Estimate: ...
    @property
    def input_uncertainty(self) -> object: ...
    @property
    def history(self) -> Sequence[_Step]: ...
    def describe_gain(self) -> str: ...
    def describe_constraints(self) -> list[str]: ...


def method_remarks(method: str, result: Result | None = None) -> list[str]:
    """Return a sentence on how figures were made, and any search's own remarks, as notes."""
    texts = [method]
    if result and result.reason:
        texts.append(f"Chose {result.method}, since {result.reason}.")
    if result and not result.input_uncertainty:  # Else they speak of intervals since replaced.
        texts += result.remarks
    return [Note.remark("method", text) for text in texts]


@dataclass(repr=False)
class Report:
    """One offline page: the answer, its ``figures`` by label, then sections in the order added.

    Every string is shown as text, so names from users' files need no escaping. Each note is
    shown once: warnings under the answer, and remarks on method at the foot.

    >>> page = Report("Clinic", "Three nurses are enough.", {"mean wait": "4.1 minutes"})
    >>> page.add_table("Scenarios", ["nurses", "wait"], [[2, 19.5], [3, 4.1]])
    >>> page.html()[:15]
    '<!doctype html>'
    """

    title: str
    answer: str
    figures: dict[str, object] = field(default_factory=dict)
    notes: Sequence[str] = ()
    _sections: list[dict[str, Any]] = field(default_factory=list, init=False)
    _appendices: dict[str, list[str]] = field(default_factory=dict, init=False)

    @classmethod
    def of_search(cls, title: str, answer: str, result: Result, notes: Sequence[str] = ()) -> Self:
        """Return a report that opens with a search's start, best and gain."""
        figures: dict[str, object] = {
            f"{result.objective}, start": result.start,
            f"{result.objective}, best": result.best,
            "gain": result.describe_gain(),
        }
        method = (
            f"95% intervals from {len(result.best_sample):,} replications that the search never "
            f"saw. By {result.method}: {result.replications:,} replications, seed {result.seed}."
        )
        notes = [*notes, *result.describe_constraints(), *result.notes]
        return cls(title, answer, figures, [*notes, *method_remarks(method, result)])

    def add_plot(self, heading: str, ax: Axes, caption: str = "") -> None:
        """Add the matplotlib figure that ``ax`` belongs to, and close it."""
        import matplotlib.pyplot as plt

        figure, image = ax.get_figure(root=True), io.BytesIO()
        assert figure is not None
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        plt.close(figure)  # Or a notebook would show it.
        encoded = base64.b64encode(image.getvalue()).decode()
        self._sections.append({"heading": heading, "caption": caption, "image": encoded})

    def add_chart(self, heading: str, figure: Figure, caption: str = "") -> None:
        """Add a plotly figure, in the page's style.

        Its strings are shown as they are, with a newline for a line break. Only those that are
        templates, such as ``hovertemplate``, are markup: put no names from files in them, but
        refer to ``text`` or ``customdata``.
        """
        drawing = plain(chart_data(figure))
        self._sections.append({"heading": heading, "caption": caption, "drawing": drawing})

    def add_map(
        self,
        heading: str,
        layers: Sequence[Points | Lines],
        caption: str = "",
        *,
        geographic: bool = True,
    ) -> None:
        """Add a map that pans and zooms, with later layers on top.

        Groups of named places that lie far apart each get a close-up. Without ``geographic``,
        positions are on a plane, not in degrees.
        """
        drawing = plain(map_data(layers, geographic))
        self._sections.append({"heading": heading, "caption": caption, "drawing": drawing})

    def add_backtest(self, backtest: Backtest | None) -> None:
        """Add the chart of a back-test, day by day, if there is one."""
        if backtest is None:
            return
        caption = "Each bar is a recorded day, replayed as things stand and under the plan"
        if backtest.folds:
            caption += f" made without it, one of {backtest.folds}"
        caption += ". The line is the mean gain, and the band its 95% interval."
        self.add_chart("Recorded days", backtest.chart(), caption)

    def add_progress(self, result: Result) -> None:
        """Add the plot of a search's history, if it has one."""
        if history := [(s.replications, s.estimate) for s in result.history if s.estimate]:
            caption = "The search's own estimates, which tend to flatter."
            self.add_plot("Progress", plot_progress(history, result.objective), caption)

    def add_table(
        self, heading: str, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = ""
    ) -> None:
        """Add a table that sorts by any column and, if it is long, has a filter."""
        self._sections.append({"heading": heading, "caption": caption, **table_data(header, rows)})

    def add_list(self, heading: str, items: Iterable[str]) -> None:
        """Add a list of sentences, if there are any."""
        if points := list(items):
            self._sections.append({"heading": heading, "points": points})

    def html(self, wording: Callable[[str], str] = str) -> str:
        """Return the whole page. Each sentence passes through ``wording`` on its way in."""
        import jinja2

        def source(name: str) -> str:
            return files(__package__).joinpath("templates", name).read_text("utf-8")

        environment = jinja2.Environment(
            loader=jinja2.FunctionLoader(source),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["worded"] = lambda text: wording(str(text))
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        notes = arranged(self.notes)
        drawn = any("drawing" in section for section in self._sections)
        return environment.get_template("report.html").render(
            report=self,
            sections=self._sections,
            warnings=of_weight(notes, Weight.WARNING),
            cautions=of_weight(notes, Weight.CAUTION),
            foot=self._appendices | {"Method": of_weight(notes, Weight.REMARK)},
            plotly=packed_plotly() if drawn else "",
            rows_to_filter=_ROWS_TO_FILTER,
            source=source,
        )

    def __repr__(self) -> str:
        return f"<Report {self.title!r}: {len(self._sections)} sections>"
