"""Makes docs/methods/papers.md and its pictures: each paper's main experiment beside ours.

    python benchmarks/papers.py [SECTION...] [--cache FOLDER]

Results are kept in the cache, by default ~/.cache/desim-papers, so only what is missing is
simulated; delete it after a change to desim. With sections named, those are computed and printed,
and the page is left alone.
"""

import argparse
import importlib
from pathlib import Path

from reproductions import shared

SECTIONS = ["convexity", "biased_ipa", "subgradients", "bikes", "calls", "warm_up"]
OPENING = """\
# The papers, side by side

desim's methods come from five works. This page repeats the main experiment of each, and says where
our result differs. `python benchmarks/papers.py` writes it, in about seven minutes on one core.
Each section states its sizes, which are often smaller than the paper's. A ± is a 95% interval.
"""

parser = argparse.ArgumentParser()
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
parser.add_argument("--cache", type=Path, default=shared.CACHE)
given = parser.parse_args()
shared.CACHE = given.cache
modules = (importlib.import_module(f"reproductions.{name}") for name in given.sections or SECTIONS)
text = "\n".join(module.section() for module in modules)
if given.sections:
    print(text)
else:
    (shared.DOCS / "methods" / "papers.md").write_text(f"{OPENING}\n{text}", encoding="utf-8")
