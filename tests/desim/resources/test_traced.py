import contextlib
import copy

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.resources import ResourceGranted, ResourceOpened, requests

# Whole and zero delays make ties everywhere, which is where an order of events shows.
USES = ["hold", "use", "renege", "keep", "get", "put", "child", "interrupt", "grow"]
MEDDLING = ["sort", "new lists", "new rule", "new trigger", "new class", "slice", "copy", "label"]
ACTIONS = st.tuples(
    st.sampled_from(2 * USES + MEDDLING),
    st.integers(0, 2),
    st.integers(0, 2),
)
SCRIPTS = st.lists(st.lists(ACTIONS, max_size=6), min_size=1, max_size=7)


def play(env, library, scripts):
    log = []
    servers = [library.Resource(env, 1), library.PriorityResource(env, 2)]
    servers.append(library.PreemptiveResource(env, 1))
    buffers = [library.Store(env, 1), library.Container(env, 2), library.PriorityStore(env, 2)]
    processes = []

    def ask(which, rank):
        return servers[which].request(*([rank] if which else []))

    def act(action, which, amount):
        if action == "hold":
            yield env.timeout(amount)
        elif action in ("use", "renege"):
            with ask(which, amount) as turn:
                yield turn if action == "use" else turn | env.timeout(amount)
                log.append(("got", turn.triggered, turn.usage_since))
                yield env.timeout(amount)
        elif action == "keep":
            turn = ask(which, amount)
            yield turn
            yield servers[which].release(turn)
        elif action == "get":
            yield buffers[which].get(*([1] if which == 1 else [])) | env.timeout(2)
        elif action == "put":
            with buffers[which].put(1) as put:
                yield put | env.timeout(amount)
        elif action == "child":
            yield env.process(actor(-1, [("use", which, amount)]))
        elif action == "grow":
            servers[which]._capacity += 1
            servers[which]._trigger_put(None)
        elif action in MEDDLING:
            meddle(action, servers[which], amount)
            if action != "sort":
                meddle(action, buffers[which], amount)
        elif (other := processes[which % len(processes)]) is not env.active_process:
            with contextlib.suppress(RuntimeError):
                other.interrupt()

    def actor(name, script):
        for step in script:
            with contextlib.suppress(simpy.Interrupt):
                yield from act(*step)
            log.append((name, env.now, [(each.count, len(each.queue)) for each in servers]))

    processes += [env.process(actor(*each)) for each in enumerate(scripts)]
    env.run(until=2)
    env.run()
    log.append((env.now, next(env._eid)))
    log += [(len(each.put_queue), len(each.get_queue)) for each in buffers]
    return servers, log


def meddle(action, resource, amount):
    """What models do to a resource while they run."""
    if action == "sort":
        resource.queue = resource.put_queue = list(reversed(resource.queue))
    elif action == "new lists":
        for name in ("users", "get_queue")[amount % 2 :]:
            if hasattr(resource, name):
                setattr(resource, name, list(getattr(resource, name)))
    elif action == "new rule":
        rule = resource._do_put
        resource._do_put = lambda event: rule(event) if resource._env.now != amount else None
    elif action == "new trigger" and "_trigger_put" not in vars(resource):
        trigger = resource._trigger_put
        resource._trigger_put = lambda event: trigger(event) or trigger(event)
    elif action == "new class":

        class Slow(type(resource)):
            def _do_put(self, event):
                return super()._do_put(event) if self._env.now > amount else None

        resource.__class__ = Slow
    elif action == "slice":
        resource.put_queue[:] = resource.put_queue[::-1]
    elif action == "copy":
        copy.copy(resource.put_queue).clear()
    else:
        resource.label = amount


@settings(max_examples=200)
@given(SCRIPTS)
def test_the_order_of_events_is_simpys_and_the_trace_adds_up(scripts):
    servers, plain = play(simpy.Environment(), simpy, scripts)
    logs = []
    first = desim.simulate(lambda sim: logs.append(play(sim, desim, scripts)[1]))
    adopted = desim.adopt(lambda: logs.append(play(simpy.Environment(), simpy, scripts)[1]))
    second = desim.simulate(adopted)
    assert logs == [plain, plain]
    assert not first.notes
    assert first == second
    table = requests(first)
    for index, server in enumerate(servers):
        name = f"servers[{index}]"
        assert first.measure(f"{name}.waiting") == len(server.queue)
        rows = table[table.resource == name]
        assert np.sum(np.isfinite(rows.granted) & np.isnan(rows.released)) == server.count


def names_in(function):
    return list(desim.simulate(desim.adopt(function))[ResourceOpened].name)


def test_resources_are_named_after_what_holds_them():
    class Ward:
        def __init__(self, env):
            self._bed = simpy.Resource(env)

    def model():
        env = simpy.Environment()
        nurse = simpy.Resource(env)
        stages = [nurse]
        rooms = {name: simpy.Resource(env) for name in ("triage", "x-ray")}
        machines = [simpy.Resource(env) for _ in range(2)]
        desks = {}
        for name in ("north", "south"):
            desk = simpy.Store(env)
            desks[name] = desk
        acute, rehab = Ward(env), Ward(env)
        own = desim.Resource(env, name="porter")
        env.run(1)
        return len([stages, rooms, machines, acute, rehab, own])

    assert names_in(model) == [
        *("nurse", "triage", "x-ray", "machines[0]", "machines[1]", "north", "south"),
        *("acute.bed", "rehab.bed", "porter"),
    ]


def test_a_resource_in_a_tuple_has_its_own_name():
    def model():
        env = simpy.Environment()
        desk, served = simpy.Resource(env), 0
        env.run(1)
        return desk.count + served

    assert names_in(model) == ["desk"]


def test_two_classes_that_use_one_name_are_two_pools():
    class Tool:
        def __init__(self, env, minutes):
            self.unit = simpy.Resource(env)
            env.process(self.work(env, minutes))

        def work(self, env, minutes):
            with self.unit.request() as turn:
                yield turn
                yield env.timeout(minutes)

    class Saw(Tool):
        pass

    class Drill(Tool):
        pass

    def works():
        env = simpy.Environment()
        for kind, minutes in [(Saw, 9), (Drill, 1), (Drill, 1)]:
            kind(env, minutes)
        env.run(10)

    trace = desim.simulate(desim.adopt(works))
    assert trace.measure("Saw.unit.utilization") == pytest.approx(0.9)
    assert trace.measure("Drill.unit.utilization") == pytest.approx(0.1)
    assert trace.measure("unit.busy") == pytest.approx(1.1)
    assert "unit.utilization" not in trace.measures()


def test_large_pools_and_those_made_on_the_way_keep_their_names():
    class Order:
        def __init__(self, env, kinds):
            self.parts = {kind: simpy.Container(env) for kind in kinds}

    def model():
        env, vans = simpy.Environment(), []
        beds = [simpy.Resource(env) for _ in range(700)]

        def door():
            for kinds in ["ab"] * 30 + ["ac"]:
                order = Order(env, kinds)
                vans.append(simpy.Resource(env))
                yield order.parts["a"].put(1)

        env.process(door())
        env.run()
        return len(beds)

    names = names_in(model)
    assert names[:700] == [f"beds[{i}]" for i in range(700)]
    assert names[-6:] == ["a", "b", "vans[29]", "a", "c", "vans[30]"]


def test_a_list_of_the_models_own_is_left_in_place_and_still_traced():
    def model():
        env = simpy.Environment()
        till = simpy.Resource(env)
        line = till.queue = till.put_queue = []

        def customer(patience):
            with till.request() as turn:
                if turn in (yield turn | env.timeout(patience)):
                    yield env.timeout(4)

        for patience in (9, 9, 2, 9):
            env.process(customer(patience))
        env.run(5)
        return len(line)

    trace = desim.simulate(desim.adopt(model))
    assert trace.measure("value") == trace.measure("till.waiting") == 1
    assert (trace.measure("till.wait"), trace.measure("till.gave_up")) == (2, 0.25)
    assert trace.measure("till.queue") == (4 + 2 + 5) / 5


def test_a_class_changed_in_mid_run_is_followed_or_named():
    def model(rule):
        class Till(simpy.Resource):
            pass

        env = simpy.Environment()
        till = Till(env, 2)
        till.request()
        env.run(1)
        setattr(Till, rule, lambda self, event: None)
        return till.request().triggered

    followed, named = (
        desim.simulate(desim.adopt(model), {"rule": rule}) for rule in ("_do_put", "_trigger_put")
    )
    assert (followed.measure("value"), followed.notes) == (0, ())
    assert "changed a method" in named.notes[0]


def queue(sim, gap=1.0, length=3.0, customers=10):
    desks = [desim.Resource(sim), desim.Resource(sim)]

    def customer():
        with desks[0].request() as turn:
            yield turn
            yield sim.timeout(length)

    for _ in range(customers):
        sim.process(customer())
        yield sim.timeout(gap)


def test_a_warm_up_keeps_the_queue_that_it_built():
    trace = desim.simulate(queue, {}, until=12).after(4)
    # Grants at 6 and 9 to those who came at 2 and 3; six are left waiting.
    assert trace.measure("desks[0].wait") == 5
    assert trace.measure("desks[0].waiting") == 6
    assert trace.measure("desks[0].queue") == (2 + 5 + 8 + 7 + 6 + 5 + 4 + 3) / 8
    assert trace.measure("desks[0].utilization") == 1
    assert trace.measure("desks.utilization") == 0.5
    assert trace.measure("desks[0].within_5") == 1 / 5  # Three have waited too long already.
    assert np.isnan(trace.measure("desks[1].wait"))
    assert len(trace[ResourceGranted]) == 2


def test_a_saved_trace_keeps_its_measures(tmp_path):
    trace = desim.simulate(queue, {"gap": 2}, until=12).after(4)
    trace.save(tmp_path / "trace")
    again = desim.Trace.load(tmp_path / "trace")
    assert again == trace
    assert again.parameters == {"gap": 2}
    assert again.measures() == pytest.approx(trace.measures(), nan_ok=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_starved_queue_cannot_pass_for_a_short_wait():
    problem = desim.Problem(queue, "desks[0].wait", until=12, parameters={"length": 100})
    sample = desim.evaluate(problem, replications=2)
    assert (sample.mean, sample.measure("desks[0].waiting").mean) == (0, 9)
    assert any("still waiting" in note for note in sample.notes)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_nor_can_a_jam_pass_for_a_short_visit():
    problem = desim.Problem(queue, "customer.time", until=12, parameters={"length": 8})
    assert "had not ended" in problem.replicate([]).trace.notes[0]
    assert "keeps growing" in desim.evaluate(problem, replications=2).notes[0]


def test_the_log_for_vidigi():
    log = desim.simulate(queue, {"customers": 2}).to_vidigi()
    second = log[log.entity_id == 2]
    assert list(second.event_type) == [
        *("arrival_departure", "queue", "resource_use", "resource_use_end", "arrival_departure")
    ]
    assert list(second.time) == [1, 1, 3, 6, 6]
    assert set(second.resource_id.dropna()) == {1}


def test_a_model_may_patch_its_environment_and_its_resources():
    def model():
        env, log = simpy.Environment(), []
        step = env.step
        env.step = lambda: log.append("step") or step()
        watched, last_first = simpy.Resource(env), simpy.Resource(env)
        release = watched.release
        watched.release = lambda turn: log.append("release") or release(turn)

        class Stack(list):
            def append(self, request):
                self.insert(0, request)

        last_first.put_queue = Stack()

        def user(name, resource):
            with resource.request() as turn:
                yield turn
                log.append(name)
                yield env.timeout(1)

        for name in "abc":
            env.process(user(name, watched))
            env.process(user(name.upper(), last_first))
        env.run()
        logs.append(log)

    logs = []
    model()
    trace = desim.simulate(desim.adopt(model))
    assert logs[0] == logs[1]
    assert trace.measure("last_first.wait") == trace.measure("watched.wait") == 1


def test_in_plain_simpy_the_drop_ins_are_plain():
    env = simpy.Environment()
    assert desim.Resource(env, 2, name="desk").request().triggered
