"""How well a fitted centre gives the service level of days that the fit did not see.

    python benchmarks/calls_replay.py bank ../shared/data/calls/bank_log_1999_02.txt
    python benchmarks/calls_replay.py known

Errors are simulated less observed, in points. By type and by period they are mean absolute errors,
weighted by calls. The known centres are fitted to a log of one plan, and then predict another.
"""

import runpy
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from desim.io import ReadOptions
from desim.models.callcenter import AgentGroup, CallType, erlang_plan, evaluate, example, fit_center


def mean_error(simulated, observed, weights):
    errors = [abs(a.mean - b.mean) if a else 0 for a, b in zip(simulated, observed, strict=True)]
    return 100 * np.average(errors, weights=weights)


def show(label, center, check):
    by_type = [levels.values() for levels in (check.simulated_by_type, check.observed_by_type)]
    by_period = check.simulated_by_period, check.observed_by_period
    print(
        f"{label:<44}shrinkage {center.shrinkage:.3f}  observed {check.observed.mean:.3f}  error "
        f"{100 * check.difference.mean:+5.1f} ± {100 * check.difference.half_width:.1f}  "
        f"by type {mean_error(*by_type, center.rates.sum(axis=1)):4.1f}  "
        f"by period {mean_error(*by_period, center.rates.sum(axis=0)):4.1f}",
        flush=True,
    )


def bank(path):
    options = ReadOptions(date_order="ymd")
    days = [f"1999-02-{day:02d}" for day in range(1, 29) if day % 7 not in (5, 6)]
    splits = {
        "odd days, then even": (days[::2], days[1::2]),
        "even days, then odd": (days[1::2], days[::2]),
        "first half, then second": (days[:10], days[10:]),
    }
    for label, (fitted, replayed) in splits.items():
        center = fit_center(path, options, days=",".join(fitted)).center
        everybody = [AgentGroup("agents", center.roster.kinds)]
        variants = {
            label: center,
            "  without shrinkage": replace(center, shrinkage=0),
            "  without shrinkage or groups": replace(center, shrinkage=0, groups=everybody),
        }
        for name, each in variants.items():
            study = evaluate(each, replay=path, days=",".join(replayed), options=options)
            show(name, each, study.hindcast)


def known(folder):
    made = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "synthetic_calls.py"))
    two = made["CENTER"]
    calls = CallType("calls", 600 * made["PROFILE"], 240, patience_seconds=180)
    one = replace(two, types=[calls], groups=[AgentGroup("agents", ["calls"])], week={})
    small = example("small")
    cases = {
        "9 agents in two groups": (two, made["PLAN"], [[2, 2, 1], [2, 2, 2]]),
        "51 agents in one": (one, [17, 17, 17], [19, 19, 19]),
        "small, 74 shifts": (small, erlang_plan(small, 0.65), erlang_plan(small, 0.85)),
    }
    for name, (truth, worked, other) in cases.items():
        for pauses in (0, 0.1):
            log = made["call_log"](truth, worked, 21, pauses).drop(columns="Team")
            made["call_log"](truth, other, 21, pauses).to_csv(folder / "later.csv", index=False)
            for label, table in {"named": log, "unnamed": log.drop(columns="Agent")}.items():
                table.to_csv(folder / "calls.csv", index=False)
                fitted = fit_center(folder / "calls.csv", period_minutes=60).center
                groups = sorted(fitted.groups, key=lambda group: len(group.skills))
                center = replace(fitted, groups=groups, shifts=truth.shifts, paid_hours=None)
                plan = truth.roster.counts(other)
                if len(groups) != len(truth.groups):
                    plan = plan.sum(axis=0)
                study = evaluate(center, plan, replay=folder / "later.csv")
                show(f"{name}, pauses {pauses}, {label}", center, study.hindcast)


if sys.argv[1] == "bank":
    bank(sys.argv[2])
else:
    with tempfile.TemporaryDirectory() as scratch:
        known(Path(scratch))
