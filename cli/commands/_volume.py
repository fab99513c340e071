"""The flags that choose the volume to plan for, which the three planners share."""

from typing import Annotated

from typer import Option

Since = Annotated[
    str | None, Option("--since", metavar="YYYY-MM-DD", help="The first recorded day to use.")
]
Until = Annotated[
    str | None, Option("--until", metavar="YYYY-MM-DD", help="The last recorded day to use.")
]
DemandScale = Annotated[
    float, Option("--demand-scale", metavar="FACTOR", help="Multiply all demand by this.")
]
