"""The options that commands share, so that each is spelt and explained once."""

from pathlib import Path
from typing import Annotated

from typer import Option

Seed = Annotated[int, Option("--seed", min=0, help="Fixes every random number.")]
Budget = Annotated[
    int | None, Option("--budget", min=1, help="Replications that the search may use.")
]
Replications = Annotated[
    int, Option("--replications", min=2, help="Fresh replications behind each final estimate.")
]
Workers = Annotated[int, Option("--workers", help="Local processes; -1 for one a core.")]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Run replications on this Dask cluster."),
]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write result.json, report.html and any plan here."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Resume = Annotated[bool, Option("--resume", help="Take up the search checkpointed in --out.")]
Columns = Annotated[
    list[str] | None,
    Option("--columns", metavar="ROLE=NAME,...", help="Name the columns that are not recognised."),
]
