"""What a calibration returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from desim.display import aligned, text_and_table
from desim.display.figures import BLUE, ORANGE, new_figure
from desim.estimate import Estimate
from desim.io.stored import plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


class Match(NamedTuple):
    """One observed mean, with half its 95% interval, beside the simulated one."""

    measure: str
    observed: float
    half_width: float
    simulated: Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The ``parameters`` at which a model's means come nearest to the observed ones.

    Attributes:
        intervals: the 95% interval of each parameter, from the noise of the simulation and the
            errors of the observed values. It is the whole range if the data do not settle it.
        matches: observed against simulated, on runs that the search never saw.
        fits: whether those agree within their errors.
    """

    parameters: dict[str, Any]
    intervals: dict[str, tuple[float, float]]
    matches: list[Match]
    fits: bool
    notes: list[str]
    replications: int
    seed: int

    def parameter_rows(self) -> list[list[str]]:
        """Return a header and a row for each parameter, as they are printed."""
        rows = [["parameter", "value", "95% interval"]]
        for name, (low, high) in self.intervals.items():
            rows.append([name, f"{self.parameters[name]:.4g}", f"{low:.4g} to {high:.4g}"])
        return rows

    def match_rows(self) -> list[list[Any]]:
        """Return the same for each observed mean."""
        rows: list[list[Any]] = [["measure", "observed", "simulated"]]
        for each in self.matches:
            error = f" ± {each.half_width:.2g}" if each.half_width else ""
            rows.append([each.measure, f"{each.observed:.4g}{error}", each.simulated])
        return rows

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each observed mean, beside the simulated one."""
        import pandas as pd

        columns = ["measure", "observed", "observed_half_width", "simulated", "half_width"]
        rows = [
            [*each[:3], each.simulated.mean, each.simulated.half_width] for each in self.matches
        ]
        return pd.DataFrame(rows, columns=columns)

    def to_dict(self) -> dict[str, Any]:
        """Return everything in JSON's own types."""
        matches = [each._asdict() for each in self.matches]
        head = {"format": "calibration", "format_version": FORMAT_VERSION}
        return dict(plain(head | vars(self) | {"matches": matches}))

    def plot(self) -> Figure:
        """Draw observed against simulated, with a panel for each measure, and return the figure."""
        panels: dict[str, list[Match]] = {}
        for each in self.matches:
            panels.setdefault(each.measure.partition(" [")[0], []).append(each)
        widths = [1 + len(own) / 4 for own in panels.values()]
        figure = new_figure(min(1 + 1.6 * sum(widths), 14), 3)
        axes = figure.subplots(1, len(panels), width_ratios=widths, squeeze=False)[0]
        for ax, (name, own) in zip(axes, panels.items(), strict=True):
            places = np.arange(len(own))
            _, observed, errors, simulated = zip(*own, strict=True)
            means = np.array([each.mean for each in simulated])
            reach = np.abs(
                [[each.low for each in simulated], [each.high for each in simulated]] - means
            )
            ax.errorbar(places - 0.1, observed, errors, fmt="s", color=ORANGE, label="observed")
            ax.errorbar(places + 0.1, means, reach, fmt="o", color=BLUE, label="simulated")
            periods = [each.measure.removeprefix(name).strip(" []") for each in own]
            ax.set_xticks(places, periods)
            ax.set_xlim(-0.6, len(own) - 0.4)
            ax.set_title(name, fontsize=10)
            ax.spines[["top", "right"]].set_visible(False)
            if min(observed) > 0:
                ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
        return figure

    def __repr__(self) -> str:
        return "\n".join(
            [*aligned(self.parameter_rows()), "", *aligned(self.match_rows()), *self.notes]
        )

    def _repr_html_(self) -> str:
        return text_and_table(
            "\n".join([*aligned(self.parameter_rows()), *self.notes]), self.to_pandas()
        )
