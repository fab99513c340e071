"""The table that ``bottlenecks`` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.analysis.figures import BLUE, GREY, ORANGE, axes_or_new
from desim.display import aligned, text_and_table
from desim.estimate import Estimate
from desim.measures.undone import on_top

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Effect:
    """The change in a measure from one ``more`` of a resource, and from one ``fewer``.

    Either is None if the model rejects that change. ``parameter`` is what made the change.
    """

    resource: str
    capacity: float
    measure: str
    more: Estimate | None
    fewer: Estimate | None
    parameter: str = ""

    @property
    def is_moved(self) -> bool:
        """Whether either change made any difference to the mean."""
        return any(each and each.mean for each in (self.more, self.fewer))


@dataclass(frozen=True, eq=False, repr=False)
class Bottlenecks:
    """The ``effects`` of every resource on every measure, and the measures' present ``levels``.

    Printed, it shows the ``headline`` measure, with the resource that changes it most first. Any
    measure of those who are turned away follows, and the model's first outputs, as ``beside``.
    """

    effects: list[Effect]
    levels: dict[str, Estimate]
    headline: str
    notes: list[str]
    beside: list[str] = field(default_factory=list)

    def ranked(self, measure: str | None = None) -> list[Effect]:
        """Return the effects on a measure, or the headline, the greatest of one more first."""
        shown = [each for each in self.effects if each.measure == (measure or self.headline)]
        return sorted(shown, key=lambda each: -abs(each.more.mean) if each.more else 0)

    def rows(self, measure: str) -> list[list[Any]]:
        """Return a header and a row for each resource, as they are printed."""
        rows: list[list[Any]] = [["resource", "capacity", "in use", "one more", "one fewer"]]
        for effect in self.ranked(measure):
            used = self.levels.get(f"{effect.resource}.utilization")
            share = f"{used.mean:.0%}" if used else ""
            changes = [effect.more or "see below", effect.fewer or ""]
            rows.append([effect.resource, f"{effect.capacity:g}", share, *changes])
        return rows

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each resource and measure, with both changes and their half-widths."""
        import pandas as pd

        rows = []
        for effect in self.effects:
            row: dict[str, Any] = {"resource": effect.resource, "capacity": effect.capacity}
            row |= {"measure": effect.measure, "level": self.levels[effect.measure].mean}
            for side, change in [("one_more", effect.more), ("one_fewer", effect.fewer)]:
                row[side] = change.mean if change else np.nan
                row[f"{side}_half_width"] = change.half_width if change else np.nan
            rows.append(row | {"parameter": effect.parameter})
        return pd.DataFrame(rows)

    def plot(self, measure: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw what one more of each resource does to a measure, and return the axes."""
        effects = [(each.resource, each.more) for each in self.ranked(measure) if each.more]
        ax = axes_or_new(ax, height=1.2 + 0.35 * len(effects))
        means = np.array([more.mean for _, more in effects])
        ends = np.array([[more.low, more.high] for _, more in effects]).reshape(-1, 2).T
        colours = np.where(means < 0, BLUE, ORANGE).tolist()
        ax.barh(range(len(effects)), means, xerr=np.abs(ends - means), color=colours, capsize=2)
        ax.axvline(0, color=GREY, linewidth=1)
        ax.set_yticks(range(len(effects)), [name for name, _ in effects])
        ax.invert_yaxis()
        ax.set_xlabel(f"change in {measure or self.headline} from one more")
        return ax

    def __repr__(self) -> str:
        lines: list[str] = []
        for measure in (self.headline, *self.beside):
            opening = f"{measure} is {self.levels[measure]}. It changes by:"
            lines += ["", opening, *aligned(self.rows(measure))]
        return "\n".join(on_top(lines[1:], self.notes))

    def _repr_html_(self) -> str:
        table = self.to_pandas()
        shown = table[table.measure.isin([self.headline, *self.beside])]
        return text_and_table("\n".join(self.notes), shown)
