"""One day of a centre: the kernel with its trace, desim's processes, and plain SimPy."""

import random

import simpy
from timing import best_times

from desim.models.callcenter import CallCenterModel, erlang_plan, example


def plain_day(center, plan, seed):
    """The same day as one would write it in SimPy: idle agents wait in a FilterStore."""
    env, rng, log = simpy.Environment(), random.Random(seed), []
    idle = simpy.FilterStore(env)

    def agent(skills, spells):
        for start, end in spells:
            yield env.timeout(max(0, start - env.now))
            while env.now < end:
                me = {"skills": skills, "call": env.event()}
                idle.put(me)
                yield me["call"] | env.timeout(end - env.now)
                if me in idle.items:
                    idle.items.remove(me)
                    break
                yield env.timeout((yield me["call"]))

    def caller(kind):
        arrived, patience = env.now, rng.expovariate(60 / kind.patience_seconds)
        with idle.get(lambda agent: kind.name in agent["skills"]) as request:
            yield request | env.timeout(patience)
            if request.triggered:
                request.value["call"].succeed(rng.expovariate(60 / kind.handle_seconds))
            log.append((arrived, kind.name, env.now - arrived, request.triggered))

    def source(kind):
        yield env.timeout(center.opens)
        for rate, end in zip(kind.calls_per_hour, center.edges[1:].tolist(), strict=True):
            while (gap := rng.expovariate(rate / 60)) < end - env.now:
                yield env.timeout(gap)
                env.process(caller(kind))
            yield env.timeout(end - env.now)

    for group, row in zip(center.groups, center.roster.counts(plan), strict=True):
        for shift, count in zip(center.shifts, row, strict=True):
            for _ in range(count):
                env.process(agent(set(group.skills), shift.spells))
    for kind in center.types:
        env.process(source(kind))
    env.run()
    return log


def compare(name):
    center = example(name)
    model, plan = CallCenterModel(center), erlang_plan(center, 0.5)
    times = best_times(
        {
            "plain": lambda: plain_day(center, plan, 0),
            "simpy": lambda: model.run(plan, engine="simpy"),
            "kernel": lambda: [model.run(plan, replication=day) for day in range(50)],
        }
    )
    plain, processes, kernel = times["plain"], times["simpy"], times["kernel"] / 50
    milliseconds = "".join(f"{1000 * each:>14.2f}" for each in (plain, processes, kernel))
    print(f"{name:<8}{milliseconds}{plain / kernel:>16.0f}{processes / kernel:>16.0f}")


print(f"{'ms a day':<8}{'plain SimPy':>14}{'processes':>14}{'kernel':>14}", end="")
print(f"{'plain / kernel':>16}{'proc. / kernel':>16}")
compare("small")
compare("large")
