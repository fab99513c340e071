"""The cache, the pictures and the tables of the papers page."""

import functools
import io
import pickle
import re
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parents[2] / "docs"
CACHE = Path.home() / ".cache" / "desim-papers"


def cached(function):
    """Keep a function's results on disk, by its name and its arguments."""

    @functools.wraps(function)
    def recall(*arguments):
        name = "-".join(map(str, [function.__module__, function.__name__, *arguments]))
        path = CACHE / (re.sub(r"[^\w.-]+", "_", name) + ".pickle")
        if not path.exists():
            result = function(*arguments)
            CACHE.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(result))
        return pickle.loads(path.read_bytes())

    return recall


def panels(rows, columns, height, **options):
    """A figure of the page's width, and its axes."""
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def picture(figure, name, description):
    """Save the figure with few colours, to keep it small, and return its Markdown."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=90)
    small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(DOCS / "img" / f"papers-{name}.png", optimize=True)
    return f"![{description}](../img/papers-{name}.png)"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
