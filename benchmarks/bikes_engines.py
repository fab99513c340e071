"""One day of the synthetic city: our two engines against a plain, hand-written SimPy model.

All of them get the same drawn riders, and must count the same failures.
"""

import simpy
from timing import best_times

import desim
from desim.models.bikeshare import BikeModel, present_plan, synthetic_city


def plain_simpy(system, day, plan) -> int:
    """What a SimPy user would write: a process a station and a ride, and counters."""
    env = simpy.Environment(system.opens)
    bikes, docks = plan.reshape(2, -1).tolist()
    nearest, minutes = (table.tolist() for table in system.detours)
    failures = 0

    def ride(here, duration):
        nonlocal failures
        yield env.timeout(duration)
        tried = []
        while bikes[here] == docks[here]:
            failures += 1
            tried.append(here)
            if len(tried) == 3:
                return
            k = nearest[here][0] in tried
            yield env.timeout(minutes[here][k])
            here = nearest[here][k]
        bikes[here] += 1

    def station(here, riders):
        nonlocal failures
        for start, end, destination in riders:
            yield env.timeout(start - env.now)
            if bikes[here]:
                bikes[here] -= 1
                env.process(ride(destination, end - start))
            else:
                failures += 1

    riders = [[] for _ in bikes]
    columns = (day.origins, day.starts, day.ends, day.destinations)
    for origin, *rider in zip(*(column.tolist() for column in columns), strict=True):
        riders[origin].append(rider)
    for here, own in enumerate(riders):
        env.process(station(here, own))
    env.run(system.closes)
    return failures


def main() -> None:
    system = synthetic_city()
    plan, drawing = present_plan(system), BikeModel(system)
    day = drawing.day(desim.Streams())
    model = BikeModel(system, days=[day])
    assert plain_simpy(system, day, plan) == desim.stock_failures(model.run(plan))

    def thirty(run):
        return lambda: [len(run().tables) for _ in range(30)]

    def thirty_draws():
        for replication in range(30):
            drawing.day(desim.Streams(0, replication))

    times = best_times(
        {
            "plain SimPy": lambda: plain_simpy(system, day, plan),
            "ours, unobserved": lambda: model.play(desim.Simulation(initial_time=360), plan),
            "ours, recording": lambda: model.run(plan, engine="simpy"),
            "kernel with trace": thirty(lambda: model.run(plan)),
            "kernel's day, drawn alone": thirty_draws,
            "kernel, drawing the day too": thirty(lambda: drawing.run(plan)),
        },
        rounds=7,
    )
    print(f"{len(day.starts):,} trips")
    for name, seconds in times.items():
        seconds /= 30 if name.startswith("kernel") else 1
        ratio = seconds / times["plain SimPy"]
        against = f"{1 / ratio:.0f} times as fast" if ratio < 0.5 else f"{ratio:.2f} times its time"
        print(f"{name:<30}{1000 * seconds:>8.1f} ms   {against}")


if __name__ == "__main__":
    main()
