"""``desim bikes``: fit, optimize, evaluate."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from desim.analysis.report import Report
from desim.cli import options as shared
from desim.cli.commands import _bike_inputs as given
from desim.cli.commands import _bike_outputs as show
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import connected, searching
from desim.errors import InputError
from desim.estimate import Comparison
from desim.models.bikeshare import BikeModel, bike_problem, bike_search, gain_curve, plots
from desim.models.bikeshare.breakdown import breakdown
from desim.models.bikeshare.files import read_plan
from desim.models.bikeshare.problem import MAX_DOCKS, MEASURES, MIN_DOCKS, OBJECTIVE, present_plan
from desim.models.bikeshare.search import BUDGET, METHODS
from desim.models.bikeshare.starts import station_rates
from desim.models.bikeshare.storage import system_bytes


def _limit(text: str, **settings: Any) -> object:
    return Option(help=text, rich_help_panel="What may move", **settings)


BadEnds = Annotated[
    bool, Option("--count-bad-ends", help="Count an abandoned bike as one more failure.")
]


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = typer.Typer(help="Bikes and docks for each station.", no_args_is_help=True)
    for command in (optimize, evaluate, fit):
        group.command()(with_inputs(command))
    app.add_typer(group, name="bikes")


def optimize(
    inputs: given.Inputs,
    bikes: Annotated[int | None, _limit("The fleet; by default that of --status.", min=0)] = None,
    move_docks: Annotated[bool, _limit("Move docks too.")] = False,
    min_docks: Annotated[int, _limit("At a station, unless it has fewer now.")] = MIN_DOCKS,
    max_docks: Annotated[int, _limit("At a station, unless it has more now.")] = MAX_DOCKS,
    dock_bounds: Annotated[
        Path | None, _limit("A table: station_id, min_docks, max_docks.")
    ] = None,
    dock_block: Annotated[int, _limit("Docks move in blocks of this, such as 3.", min=1)] = 1,
    max_bikes_moved: Annotated[int | None, _limit("The most bikes.", min=0)] = None,
    max_docks_moved: Annotated[int | None, _limit("The most docks.", min=0)] = None,
    curve: Annotated[bool | None, _limit("Show gain against moves; on with a limit.")] = None,
    method: Annotated[str, Option(help=f"The proposer: {', '.join(METHODS)}.")] = "windows",
    start: Annotated[
        str, Option(help="Where the search sets out: markov, fluid, proportional or present.")
    ] = "markov",
    count_bad_ends: BadEnds = False,
    budget: shared.Budget = BUDGET,
    replications: shared.Replications = 100,
    seed: shared.Seed = 0,
    workers: shared.Workers = -1,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    resume: shared.Resume = False,
    as_json: shared.Json = False,
) -> None:
    """Find the bikes, and perhaps the docks, for each station that make the fewest trips fail."""
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        system = inputs.system()
        bounds = dock_bounds and given.read_dock_bounds(dock_bounds, system, inputs.reading)
        rules: dict[str, Any] = {
            "move_docks": move_docks,
            "min_docks": min_docks,
            "max_docks": max_docks,
            "dock_bounds": bounds,
            "dock_block": dock_block,
            "max_bikes_moved": max_bikes_moved,
            "max_docks_moved": max_docks_moved,
            "count_bad_ends": count_bad_ends,
        }
        model = BikeModel(system)
        problem = bike_problem(model, bikes, **rules)
        search = bike_search(problem, method, start)
        baseline = given.describe_start(system, bikes, problem.start)
        output.say("\n".join([*given.describe(system), baseline, ""]))
        with searching(
            problem,
            search,
            output,
            workers=pool,
            resume=resume,
            inputs=[*inputs.fingerprint, rules],
            budget=budget,
            seed=seed,
            final_replications=replications,
        ) as result:
            result.method = f"{method} from the {start} plan"
            found = show.Found(model, present_plan(system, bikes), result, baseline)
            output.say(found.text())
            limited = max_bikes_moved is not None or max_docks_moved is not None
            if (limited if curve is None else curve) and not result.interrupted:
                with suppress(KeyboardInterrupt):  # The plan is found, and must not be lost.
                    found.curve = gain_curve(problem, result, workers=pool)
                    output.say(found.curve_text())
            elif curve is None:
                output.say("Most of the gain may take far fewer moves: see --curve.")

            def report() -> Report:
                days = len(result.best_sample)
                return found.report(breakdown(model, found.plans, days, seed, pool, count_bad_ends))

            output.publish(found.to_dict(), report, found.files() if out else None)


def evaluate(
    inputs: given.Inputs,
    plan: Annotated[Path, Option(help="A table: station_id,bikes and perhaps docks.")],
    replay: Annotated[bool, Option("--replay", help="Use the recorded days themselves.")] = False,
    count_bad_ends: BadEnds = False,
    replications: shared.Replications = 100,
    seed: shared.Seed = 0,
    workers: shared.Workers = 1,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    as_json: shared.Json = False,
) -> None:
    """Score a plan beside the present docks with the same fleet."""
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        table = read_plan(plan, inputs.reading)
        system, recorded = inputs.recorded(table) if replay else (inputs.system(table), {})
        model = BikeModel(system, days=list(recorded.values()))
        fleet = int(min(table.bikes.sum(), system.stations.docks.sum()))
        plans = present_plan(system, fleet), given.plan_for(system, table, plan)
        before, after = breakdown(model, plans, replications, seed, pool, count_bad_ends)
        baseline, answer = (
            given.describe_start(system, fleet, plans[0]),
            show.verdict(before, after),
        )
        basis = f"95% intervals from {len(after):,} {'recorded' if replay else 'simulated'} days."
        if len(after) == 1:
            basis = "One recorded day gives no interval."
        output.say("\n".join([*given.describe(system), baseline, ""]))
        output.say("\n".join([*show.outcome_lines(before, after), "", answer, basis]))

        def report() -> Report:
            figures: dict[str, object] = {
                f"{OBJECTIVE}, before": show.shown(before.estimate),
                f"{OBJECTIVE}, after": show.shown(after.estimate),
            }
            page = Report("Bike plan, evaluated", answer, figures, [basis, baseline])
            show.add_maps(page, system.stations, plans, (before, after))
            show.add_failures(page, model, plans, (before, after))
            show.add_input(page, system)
            return page

        pair = Comparison.of(before.values, after.values)
        result = {
            "objective": OBJECTIVE,
            "mean": pair.second.mean,
            "half_width": pair.second.half_width,
            "start": pair.first,
            "plan": pair.second,
            "gain": pair.difference,
            "relative_gain": pair.relative,
            "measures": {
                name: {"start": before.measure(name), "plan": after.measure(name)}
                for name in MEASURES
            },
            "days": {
                date: {"start": before.values[day], "plan": after.values[day]}
                for day, date in enumerate(recorded)
            },
            "replications": len(after),
            "seed": seed,
        }
        output.publish(result | show.summary(system), report)


def fit(
    inputs: given.Inputs,
    out: Annotated[
        Path | None, Option(metavar="DIR", help=f"Save {given.SYSTEM_FILE} and a report here.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Fit a system once. Give the saved folder to the other commands in place of the trips."""
    if not inputs.trips:
        raise InputError("bikes fit needs trip files, and --stations")
    with Output(out, as_json) as output:
        system = inputs.system()
        lines = given.describe(system)
        output.say("\n".join(lines if out else [*lines, "Nothing is saved without --out."]))

        def report() -> Report:
            page = Report("Fitted bike system", lines[-1])
            departures, arrivals = station_rates(system)
            net, half = arrivals - departures, departures.shape[1] // 2
            halves = {"First half of the hours": net[:, :half], "Second half": net[:, half:]}
            maps = plots.plot_maps(system.stations, {k: v.sum(axis=1) for k, v in halves.items()})
            page.add_plot("Where bikes gather", maps, "Arrivals minus departures, if none failed.")
            show.add_input(page, system)
            return page

        result = show.summary(system) | {"ride_times": vars(system.ride_times)}
        output.publish(result, report, {given.SYSTEM_FILE: system_bytes(system)} if out else None)
