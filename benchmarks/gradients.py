"""What a gradient costs, as a multiple of a plain run.

With ``--targets``, also the activity network's reference values and the audit's verdicts.
"""

import runpy
import sys
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
from timing import best_times

import desim
from desim.analysis.audit import audit_gradient
from desim.gradients import IPA, FiniteDifference, LikelihoodRatio
from desim.models import ambulance, textbook

TANDEM = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "tandem_line.py"))


class Tick(desim.Event):
    gap: float


def ticks(sim, x):
    """The worst case among processes: there is nothing but the work that IPA adds to."""
    gap = sim.sampler("gaps", desim.Exponential(x.sum()))
    for _ in range(1300):
        yield sim.timeout(delay := gap())
        sim.emit(Tick(delay))


def vectorised(x, streams):
    return np.maximum(x * streams["a"].exponential(size=(1000, 10)), 1).mean()


def lindley(x, streams):
    wait = total = 0.0
    for gap, work in streams["a"].exponential(size=(2000, 2)).tolist():
        wait = max(0.0, wait + x[0] * work - gap)
        total += wait
    return total


def cases():
    """The name, the problem, and whether its decisions are parameters of distributions."""
    line, objective = TANDEM["line"], TANDEM["problem"].objective
    yield "M/G/1", textbook.mg1(), True
    yield "activity network", textbook.activity_network(), True
    complete = nx.DiGraph(nx.complete_graph(5).edges)
    yield "activity network", textbook.activity_network(complete), True
    yield "tandem line", TANDEM["problem"], True
    yield "tandem line", desim.Problem(line, objective, start=[0.7] * 10), True
    for name in ("two-bases", "five-bases", "unit-square-3"):
        yield name, ambulance.example(name), False
    yield "bare timeouts", desim.Problem(ticks, lambda t: t.end, start=[1.0] * 10), True
    yield "arithmetic only", desim.Problem.from_function(lindley, start=[0.8]), False
    yield "NumPy only", desim.Problem.from_function(vectorised, start=[1.0] * 10), False


def costs():
    print(f"{'model':18}{'variables':>10}{'plain ms':>10}{'IPA':>7}{'LR':>7}{'central':>9}")
    for name, problem, scored in cases():
        x = problem.start
        rivals = {"plain": problem.replicate, "IPA": partial(IPA().replicate, problem)}
        if scored:
            rivals["LR"] = partial(LikelihoodRatio().replicate, problem)
        times = best_times({key: partial(run, x, 0, 0) for key, run in rivals.items()}, 15)
        plain = times["plain"]
        score = f"{times['LR'] / plain:.1f}" if scored else ""
        runs = FiniteDifference().cost(problem)
        print(
            f"{name:18}{x.size:10}{1e3 * plain:10.2f}{times['IPA'] / plain:7.1f}{score:>7}{runs:9}"
        )


def targets():
    network = textbook.activity_network()
    for gradient in (IPA(), LikelihoodRatio()):
        sample = desim.evaluate(network, replications=10_000, gradient=gradient)
        slopes = ", ".join(f"{desim.Estimate.of(column):.3f}" for column in sample.gradients.T)
        print(f"\nactivity network, {type(gradient).__name__}: mean {sample.estimate}; {slopes}")
    for name, problem in {
        "newsvendor": textbook.newsvendor(),
        "activity-network": network,
        "bus": textbook.bus_scheduling(),
        "five-bases": ambulance.example("five-bases"),
    }.items():
        audit = audit_gradient(problem, IPA())
        print(f"{name:18}{audit.verdict:20}bias {audit.relative_bias:.1%}, {audit.runs:,} runs")


if __name__ == "__main__":
    costs()
    if "--targets" in sys.argv:
        targets()
