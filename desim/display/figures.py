"""The look that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#d9622b", "#2a8c6b", "#8a8f98"
_MOST_OPEN = 19  # pyplot warns from 20.
_OPEN: list[Figure] = []


def new_figure(width: float, height: float) -> Figure:
    """A figure that ``plt.show()`` and a notebook will show."""
    import matplotlib.pyplot as plt

    # Callers seldom close what they are given, and pyplot would keep every one.
    while len(_OPEN) >= _MOST_OPEN:
        plt.close(_OPEN.pop(0))
    _OPEN.append(plt.figure(figsize=(width, height), layout="constrained"))
    return _OPEN[-1]


def axes_or_new(ax: Axes | None, width: float = 7.0, height: float = 3.8) -> Axes:
    """``ax``, or the axes of a new figure: see ``ax.figure``."""
    if ax is not None:
        return ax
    ax = new_figure(width, height).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax
