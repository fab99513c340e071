"""Programs written for a release keep working, and its files keep opening."""

import importlib
import json
import pkgutil
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import desim
from desim.models.bikeshare import bike_problem, load_system
from desim.models.callcenter import load_center
from desim.optimizers import Result, minimize

HERE = Path(__file__).parent
FIRST = HERE / "0.1.0"
SECOND = HERE / "0.2.0"
surface = runpy.run_path(str(HERE / "surface.py"))
stored = runpy.run_path(str(HERE / "stored.py"))
SURFACES = [json.loads(path.read_text()) for path in HERE.glob("*/surface.json")]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(then, now):
    then, now = ([each.split() for each in arguments] for arguments in (then, now))
    kinds = {kind for _, kind, _ in now}
    optional = {name: default == "True" for name, _, default in now}
    in_order = [name for name, kind, _ in now if kind in POSITIONAL]
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"{name} takes no more arguments"
        elif name not in optional:
            if kind != "KEYWORD_ONLY" or "VAR_KEYWORD" not in kinds:
                yield f"{name} is gone"
        elif kind in POSITIONAL and in_order[place : place + 1] != [name]:
            yield f"{name} has moved"
        elif default == "True" and not optional[name]:
            yield f"{name} has lost its default"
    known = {name for name, *_ in then}
    for name, kind, default in now:
        if name not in known and default == "False" and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("released", SURFACES)
def test_released_names_take_the_released_arguments(released):
    faults = []
    for path, members in released.items():
        if " " in path:
            continue
        module, name = path.rsplit(".", 1)
        assert name in pkgutil.resolve_name(module).__all__, path
        now = surface["describe"](pkgutil.resolve_name(f"{module}:{name}"))
        for member, arguments in members.items():
            if member not in now:
                faults.append(f"{path}.{member} is gone")
            elif arguments:
                broken = broken_calls(arguments, now[member] or [])
                faults += [f"{path}.{member}: {fault}" for fault in broken]
    assert not faults


@pytest.mark.parametrize("released", SURFACES)
def test_released_flags_remain(released):
    now = surface["flags"]()
    for command in (path for path in released if " " in path):
        assert set(released[command]) <= set(now[command]), command


def test_released_names_stay_in_their_modules():
    for home, names in json.loads((SECOND / "homes.json").read_text()).items():
        module = importlib.import_module(home)
        assert [getattr(module, name).__name__ for name in names] == names


def test_released_defaults_remain():
    now = surface["defaults"]()
    for path, released in json.loads((SECOND / "defaults.json").read_text()).items():
        assert released.items() <= now[path].items(), path


def test_the_check_notices_a_break():
    then = ["a POSITIONAL_OR_KEYWORD False", "b POSITIONAL_OR_KEYWORD True"]
    assert not list(broken_calls(then, [*then, "c KEYWORD_ONLY True"]))
    for now in (then[:1], then[::-1], [*then, "c KEYWORD_ONLY False"]):
        assert list(broken_calls(then, now))


@pytest.mark.exact_numbers
def test_a_stored_trace_opens_and_its_seed_gives_it_again():
    trace = desim.Trace.load(FIRST / "trace")
    assert trace["Sold"].units == pytest.approx([27.99699108, 43.39104462, 52.31550589])
    assert trace == stored["problem"]().run([60.0], seed=1)


def test_a_stored_trace_keeps_its_warm_up():
    trace = desim.Trace.load(SECOND / "trace")
    assert trace["Sold"].units == pytest.approx([43.39104462, 52.31550589])
    assert trace.whole == desim.Trace.load(FIRST / "trace")


@pytest.mark.parametrize("path", sorted(HERE.glob("*/*result.json")), ids=lambda path: path.name)
def test_a_stored_result_opens_whole(path):
    result = Result.load(path)
    written = json.loads(path.read_text())
    again = result.to_dict()
    kept = ("solution", "start_solution", "method", "reason", "replications", "seed", "significant")
    for key in (*kept, "constraints", "notes"):
        assert again[key] == written[key]
    for name, values in written["samples"]["best"]["measures"].items():
        assert result.best_sample.measures[name].tolist() == values
    assert result.gain.mean == pytest.approx(written["gain"]["mean"])
    assert len(result.history) == len(written["history"])


def test_a_stored_result_remembers_that_its_seed_was_fixed():
    result = Result.load(SECOND / "fixed-seed-result.json")
    assert result.best_sample.seed_is_fixed
    assert result.best.doubt


@pytest.mark.exact_numbers
@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda path: path.name)
def test_a_stored_checkpoint_resumes(tmp_path, release):
    folder = shutil.copytree(release / "checkpoint", tmp_path / "checkpoint")
    checkpoint = desim.Checkpoint(folder, resume=True)
    result = minimize(stored["problem"](), budget=120, seed=1, checkpoint=checkpoint)
    assert result.solution[0] == pytest.approx(80, abs=15)  # The critical fractile is 4/5.


@pytest.mark.exact_numbers
def test_a_checkpoint_opens_though_a_built_in_model_draws_other_numbers_now(tmp_path):
    folder = shutil.copytree(FIRST / "bike-checkpoint", tmp_path / "checkpoint")
    problem = bike_problem(load_system(FIRST / "system.parquet"))
    options = {"budget": 30, "final_replications": 4}
    resumed = minimize(problem, checkpoint=desim.Checkpoint(folder, resume=True), **options)
    assert np.array_equal(resumed.solution, minimize(problem, **options).solution)
    assert any("earlier release" in note for note in resumed.notes)


def test_a_stored_bike_system_opens():
    system = load_system(FIRST / "system.parquet")
    assert (len(system.stations.ids), system.stations.docks.sum()) == (6, 120)
    assert system.flows.trips.sum() == pytest.approx(120)


def test_a_stored_centre_opens():
    center = load_center(FIRST / "center.toml")
    assert [kind.name for kind in center.types] == ["help", "sales"]
    assert np.array_equal(center.types[0].calls_per_hour, [37.33, 33.33, 33.33, 48.67])
    assert (center.types[1].handle_seconds, center.target.each_period) == (191.8, 0.5)


def test_a_stored_bike_system_keeps_its_recorded_days():
    system = load_system(SECOND / "system.parquet")
    assert (len(system.stations.ids), system.stations.docks.sum()) == (4, 40)
    assert (len(system.history.days), system.history.trips) == (3, 120)


def test_a_stored_centre_keeps_its_week():
    center = load_center(SECOND / "center.toml")
    assert np.array_equal(center.types[0].calls_per_hour, [83, 83, 85, 85])
    assert list(center.week) == ["monday", "tuesday", "wednesday", "thursday", "friday"]
