import numpy as np
import pytest
import simpy

import desim
from desim.replay.recorder import record
from desim.replay.recording import NotReplayableError

SIZE = 4


def network(env, library, shape, capacities, ties):
    """Random routes with nested requests, loops, children and reneging, drawn on arrival."""
    rng = np.random.default_rng(shape)
    kinds = [library.Resource, library.PriorityResource] * 2
    rooms = [kind(env, int(size)) for kind, size in zip(kinds, capacities, strict=True)]

    def draw(mean):
        return int(rng.integers(0, 2 * mean + 1)) if ties else rng.exponential(mean)

    def plan(depth):
        stops = []
        for _ in range(rng.integers(1, 4)):
            room = int(rng.integers(depth, SIZE))
            how = rng.choice(
                ["use", "use", "nest", "fork", "renege", "plain"] if depth == 0 else ["use"]
            )
            inner = plan(room + 1) if how in ("nest", "fork") and room + 1 < SIZE else []
            stops.append((how, room, int(rng.integers(3)), draw(1), draw(2), inner))
        return stops

    def visit(stops):
        for how, room, priority, length, patience, inner in stops:
            ask = [priority] if room % 2 else []
            if how == "plain":
                turn = rooms[room].request(*ask)
                yield turn
                yield env.timeout(length)
                yield rooms[room].release(turn)
                continue
            child = env.process(errand(inner)) if how == "fork" else None
            with rooms[room].request(*ask) as turn:
                if how != "renege":
                    yield turn
                elif turn not in (yield turn | env.timeout(patience)):
                    return
                yield env.timeout(length)
                if how == "nest":
                    yield from visit(inner)
            if child:
                yield child

    def errand(stops):
        yield from visit(stops)

    def source():
        for _ in range(40):
            yield env.timeout(draw(1))
            env.process(visit(plan(0)))

    env.process(source())


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("shape", range(12))
def test_a_replay_gives_the_tables_of_a_run(shape, ties):
    until = [None, 25][shape % 2]

    def native(sim, capacities):
        network(sim, desim, shape, capacities, ties)

    def plain(capacities):
        env = simpy.Environment()
        network(env, simpy, shape, capacities, ties)
        env.run(until)

    model = desim.adopt(plain) if shape % 4 < 2 else desim.model.as_model(native, until)
    recording = record(model, np.empty(0), {"capacities": [1] * SIZE}, 0, 0)
    for capacities in np.random.default_rng(shape).integers(1, 4, (3, SIZE)):
        real = model.run(parameters={"capacities": capacities})
        replayed = recording.trace(capacities)
        assert replayed == real
        assert replayed.end == real.end
        usage = recording.usage(capacities, warmup=5)
        for name, value in real.after(5).measures().items():
            assert usage.read(name) == pytest.approx(value, nan_ok=True, abs=1e-9), name


def line(first=1, second=2, seed=0):
    env = simpy.Environment()
    bins = simpy.Store(env, first)
    tank = simpy.Container(env, second, init=1)
    bins.put("spare")
    rngs = np.random.default_rng(seed).spawn(3)

    def machine(rng, source, sink):
        while True:
            if source:
                yield source()
            yield env.timeout(rng.exponential())
            if sink:
                yield sink()

    ends = [None, bins.get, lambda: tank.get(2)], [lambda: bins.put(0), lambda: tank.put(1), None]
    for machine_ends in zip(rngs, *ends, strict=True):
        env.process(machine(*machine_ends))
    env.run(100)


@pytest.mark.parametrize("sizes", [(1, 2), (3, 2), (2, 5)])
def test_buffers_block_and_starve_as_in_a_run(sizes):
    model = desim.adopt(line)
    real = model.run(parameters=dict(zip(["first", "second"], sizes, strict=True)))
    recording = record(model, np.empty(0), {}, 0, 0)
    assert recording.trace(np.array(sizes)) == real
    assert real.measure("bins.put_wait") > 0
    usage = recording.usage(np.array(sizes))
    for name, value in real.measures().items():
        assert usage.read(name) == pytest.approx(value, nan_ok=True, abs=1e-9), name


@pytest.mark.parametrize(
    ("act", "reason"),
    [
        (lambda env, desk: env.event(), "an event of the model's own"),
        (lambda env, desk: desk.request() | desk.request(), "the first of several"),
        (lambda env, desk: simpy.PreemptiveResource(env).request(), "PreemptiveResource"),
        (lambda env, desk: setattr(desk, "_capacity", 2), "changes a capacity"),
    ],
)
def test_what_cannot_be_replayed_is_named(act, reason):
    def model():
        env = simpy.Environment()
        desk = simpy.Resource(env)

        def process():
            yield act(env, desk)

        env.process(process())
        env.run()

    with pytest.raises(NotReplayableError, match=reason):
        record(desim.adopt(model), np.empty(0), {}, 0, 0)
