"""Ways to keep state or fix a seed. Each must give the right answer, or name its fault."""

# ruff: noqa: E501

import importlib
import os
import random
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import desim
import desim.gradients
import desim.optimizers
from desim.model import forking
from desim.model.seeding import whole_seed
from desim.notes import of_kind
from desim.running.ranges import FIRST_REPLICATION

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
forks = pytest.mark.skipif(not forking.can_fork(), reason="it forks")

HEAD = """
import array, collections, copy, dataclasses, enum, functools, heapq, io, itertools, logging
import pickle, queue, random, threading, types, weakref
import numpy as np
U = random.random
"""
# Each is a module whose run(n) gives n + U() when nothing is left from an earlier run.
LEAKS = {
    "default list": "def run(n, seen=[]): seen.append(n + U()); return sum(seen)",
    "keyword default": "def run(n, *, s={'t': 0}): s['t'] += n + U(); return s['t']",
    "cached list": """
        @functools.cache
        def jobs(): return [0]
        def run(n): jobs().append(n + U()); return sum(jobs())""",
    "slots": """
        class S: __slots__ = ('t',)
        s = S(); s.t = 0
        def run(n): s.t += n + U(); return s.t""",
    "new class attribute": """
        class g: pass
        def run(n): g.t = getattr(g, 't', 0) + n + U(); return g.t""",
    "function attribute": """
        def run(n): run.t += n + U(); return run.t
        run.t = 0""",
    "closure": """
        def make():
            t = 0
            def run(n):
                nonlocal t; t += n + U(); return t
            return run
        run = make()""",
    "large dict": """
        D = {day: [] for day in range(365)}
        def run(n): D[300].append(n + U()); return sum(D[300])""",
    "large array": "A = np.zeros(300_000)\ndef run(n): A[7] += n + U(); return A[7]",
    "generator of ids": """
        def ids():
            yield from itertools.count()
        IDS = ids()
        def run(n): return next(IDS) + n + U()""",
    "cycle": "C = itertools.cycle([0, 5, 9])\ndef run(n): return next(C) + n + U()",
    "bound counter": "nxt = itertools.count().__next__\ndef run(n): return nxt() + n + U()",
    "first decision kept": """
        def run(n, made=[]):
            if not made: made.append(n)
            return made[0] + U()""",
    "singleton": """
        class One:
            def __new__(cls):
                if '_it' not in vars(cls): cls._it = super().__new__(cls); cls._it.t = 0
                return cls._it
        def run(n): One().t += n + U(); return One().t""",
    "partial": """
        def add(log, n): log.append(n + U()); return sum(log)
        go = functools.partial(add, [])
        def run(n): return go(n)""",
    "deep": """
        D = {'a': {'b': {'c': {'d': {'e': []}}}}}
        def run(n): log = D['a']['b']['c']['d']['e']; log.append(n + U()); return sum(log)""",
    "library queue": "Q = queue.Queue()\ndef run(n): Q.put(n + U()); return sum(Q.queue)",
    "thread-local": """
        L = threading.local()
        def run(n): L.t = getattr(L, 't', 0) + n + U(); return L.t""",
    "string buffer": """
        B = io.StringIO()
        def run(n): B.write(f'{n + U()!r} '); return sum(map(float, B.getvalue().split()))""",
    "globals()": "def run(n): g = globals(); g['t'] = g.get('t', 0) + n + U(); return g['t']",
    "on a library's module": """
        def run(n):
            logging.kept = getattr(logging, 'kept', 0) + n + U(); return logging.kept""",
    "environment": """
        import os
        def run(n):
            t = float(os.environ.get('KEPT_TOTAL', 0)) + n + U()
            os.environ['KEPT_TOTAL'] = repr(t); return t""",
    "enumeration's member": """
        class K(enum.Enum): A = 1
        K.A.log = []
        def run(n): K.A.log.append(n + U()); return sum(K.A.log)""",
    "cached property": """
        class P:
            @functools.cached_property
            def log(self): return []
        p = P()
        def run(n): p.log.append(n + U()); return sum(p.log)""",
    "decorator": """
        def counted(f):
            def inner(n): inner.calls += 1; return f(n) + inner.calls - 1
            inner.calls = 0
            return inner
        @counted
        def step(n): return n + U()
        def run(n): return step(n)""",
    "subclass registry": """
        class Base: pass
        KEEP = []
        def run(n): KEEP.append(type('K', (Base,), {})); return len(Base.__subclasses__()) - 1 + n + U()""",
    "typed array": "A = array.array('d')\ndef run(n): A.append(n + U()); return sum(A)",
    "open file": """
        F = open(__file__, 'rb', buffering=0)
        def run(n): at = F.tell(); F.read(3); return at + n + U()""",
    "error on the second run": """
        def run(n, made=set()):
            if 'x' in made: raise ValueError('that name is taken')
            made.add('x'); return n + U()""",
}
# Each draws one uniform number from a generator of its own.
OUTSIDE = {
    "frozen law": """
        from scipy import stats
        LAW = stats.uniform(); LAW.random_state = np.random.RandomState(3)
        def run(n): return n + LAW.rvs()""",
    "spawning generator": "R = np.random.default_rng(1)\ndef run(n): return n + R.spawn(1)[0].random()",
    "spawning sequence": """
        S = np.random.SeedSequence(1)
        def run(n): return n + np.random.default_rng(S.spawn(1)[0]).random()""",
    "bit generator": "B = np.random.PCG64(1)\ndef run(n): return n + np.random.Generator(B).random()",
    "in a frame": """
        def draws(r):
            while True: yield r.random()
        D = draws(random.Random(1))
        def run(n): return n + next(D)""",
    "bound method": "draw = np.random.default_rng(1).random\ndef run(n): return n + draw()",
}
FIXED = {
    "by name": "SEED = 4\ndef draw(): return np.random.RandomState(SEED).rand()",
    "imported class": "from numpy.random import MT19937, Generator\ndef draw(): return Generator(MT19937(2 + 2)).random()",
    "scipy": "from scipy import stats\ndef draw(): return stats.uniform().rvs(random_state=4)",
    "pandas": "import pandas as pd\ndef draw(): return pd.Series(range(99)).sample(random_state=4).iloc[0] / 99",
    "spawned": "def draw(): return np.random.default_rng(4).spawn(2)[1].random()",
    "sequence": "def draw(): return np.random.default_rng(np.random.SeedSequence(4).spawn(2)[1]).random()",
    "text": "def draw(): return random.Random('ward').random()",
    "philox key": "def draw(): return np.random.Generator(np.random.Philox(key=4)).random()",
    "seeded later": "def draw(): r = np.random.RandomState(); r.seed(4); return r.rand()",
    "setstate": "S = random.Random(4).getstate()\ndef draw(): r = random.Random(); r.setstate(S); return r.random()",
    "set_state": "S = np.random.RandomState(4).get_state()\ndef draw(): np.random.set_state(S); return np.random.rand()",
    "state assigned": """
        S = np.random.PCG64(4).state
        def draw(): r = np.random.default_rng(); r.bit_generator.state = S; return r.random()""",
    "unpickled": "P = pickle.dumps(random.Random(4))\ndef draw(): return pickle.loads(P).random()",
    "counter of runs": """
        def draw(runs=[]): runs.append(1); return random.Random(len(runs)).random()""",
    "outside and seeded again": "R = np.random.RandomState()\ndef draw(): R.seed(4); return R.rand()",
    "one for each customer": "def draw(): return sum(random.Random(i).random() for i in range(300))",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(text):
        (tmp_path / "kept_model.py").write_text(HEAD + textwrap.dedent(text))
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("kept_model").run

    yield load
    sys.modules.pop("kept_model", None)


def table_of(model, workers=1):
    return desim.experiment(model, {"n": [1, 2]}, replications=4, workers=workers)


def fresh_values():
    first = FIRST_REPLICATION["final"]
    generator, draws = random.Random(), []
    for replication in range(first, first + 4):
        generator.seed(whole_seed(0, replication))
        draws.append(generator.random())
    return [n + draw for n in (1, 2) for draw in draws]


@forks
@pytest.mark.parametrize("way", LEAKS)
def test_each_replication_starts_afresh(way, load):
    table = table_of(desim.adopt(load(LEAKS[way])))
    assert table.raw().value.tolist() == pytest.approx(fresh_values())


@pytest.mark.parametrize("way", OUTSIDE)
def test_a_generator_outside_is_tied_to_the_replication(way, load):
    run = load(OUTSIDE[way])
    first, again = (table_of(desim.adopt(run)).raw().value for _ in range(2))
    assert first.equals(again)
    assert first.nunique() == 8
    assert first[4:].tolist() == pytest.approx((first[:4] + 1).tolist())


@forks
@pytest.mark.parametrize("way", FIXED)
def test_a_fixed_seed_is_seen_beside_other_noise(way, load):
    run = load(textwrap.dedent(FIXED[way]) + "\ndef run(n): return n + draw() + U()")
    assert of_kind(table_of(desim.adopt(run)).notes, "fixed seed")


@pytest.mark.parametrize("way", ["by name", "imported class", "scipy", "spawned", "sequence"])
def test_vary_seeds_mends_it(way, load):
    run = load(FIXED[way] + "\ndef run(n): return n + draw()")
    table = table_of(desim.adopt(run, vary_seeds=True))
    assert (table.raw().value.nunique(), table.notes) == (8, [])


@forks
def test_workers_give_the_same_numbers_and_notes(load):
    ways = [LEAKS["default list"], LEAKS["cycle"], OUTSIDE["frozen law"], FIXED["setstate"]]
    text = "\n".join(textwrap.dedent(way).replace("run(", f"way{i}(") for i, way in enumerate(ways))
    run = load(text + "\ndef run(n): return way0(n) + way1(n) + way2(n) + draw()")
    one, two = (table_of(desim.adopt(run), workers) for workers in (2, 1))
    assert one.raw().equals(two.raw())
    assert one.notes == two.notes


@forks
def test_the_note_names_what_changed_and_the_check_changes_nothing(load):
    run = load(LEAKS["default list"])
    (note,) = of_kind(table_of(desim.adopt(run)).notes, "kept state")
    assert "the default of seen in run" in note
    assert run.__defaults__ == ([],)


@pytest.mark.parametrize("way", ["default list", "cached list", "first decision kept", "closure"])
def test_simulate_checks_before_its_second_run_and_undoes_the_first(way, load):
    run = load(LEAKS[way])
    values = [desim.simulate(desim.adopt(run), {"n": n}).measure("value") for n in (1, 1, 2, 1)]
    assert values == pytest.approx([values[0], values[0], values[0] + 1, values[0]])


def test_a_native_model_whose_objective_reads_its_list():
    waits = []

    def build(sim, x):
        waits.append(sim.streams["wait"].random())

    def healthy(x, streams):
        return streams["wait"].random()

    desim.simulate(build)
    waits.clear()
    found = desim.evaluate(desim.Problem(build, lambda trace: sum(waits)), replications=5)
    truth = desim.evaluate(desim.Problem.from_function(healthy), replications=5)
    assert found.values.tolist() == truth.values.tolist()


def test_a_healthy_model_runs_here_with_no_note_and_is_checked_once(tmp_path):
    calls = []

    def model(n, seed):
        calls.append(n)
        with (tmp_path / "calls").open("a") as file:
            file.write("x")
        return n + np.random.RandomState(seed).rand() + random.Random(random.randrange(50)).random()

    tables = [table_of(desim.adopt(model)) for _ in range(2)]
    assert [table.notes for table in tables] == [[], []]
    assert len(calls) == 16
    assert len((tmp_path / "calls").read_text()) <= 16 + 4


@forks
def test_the_clock_is_no_leak():
    def model(n):
        return {"value": n + random.random(), "took": time.perf_counter()}

    (note,) = table_of(desim.adopt(model)).notes
    assert (note.kind, "differed in took" in note) == ("unrepeatable", True)


@forks
def test_a_generator_out_of_reach_is_named_and_not_frozen(load):
    run = load("R = [random.Random(i) for i in range(500)]\ndef run(n): return R[9].random() + U()")
    table = table_of(desim.adopt(run))
    assert "cannot reach" in table.notes[0]
    assert not of_kind(table.notes, "kept state")


def test_a_generator_of_the_models_own_is_not_called_deterministic(load):
    run = load("""
        X = 123456789
        def run(n):
            global X; X = X * 16807 % (2**31 - 1); return X / 2**31""")
    assert table_of(desim.adopt(run)).notes[0].kind == "identical"


def test_a_live_observer_keeps_the_run_here_and_it_is_undone():
    class Came(desim.Event):
        number: int

    def build(sim, x, came=[]):  # noqa: B006
        came.append(1)
        sim.emit(Came(len(came)))

    tallies = [desim.Tally(Came, "number") for _ in range(3)]
    for tally in tallies:
        desim.simulate(build, observers=[tally])
    assert [tally.mean for tally in tallies] == [1, 1, 1]


@pytest.mark.parametrize("way", ["default list", "slots", "cached list", "large dict"])
def test_without_forking_the_changes_are_undone(way, load, monkeypatch):
    monkeypatch.setattr(forking, "can_fork", lambda: False)
    table = table_of(desim.adopt(load(LEAKS[way])))
    assert table.raw().value.tolist() == pytest.approx(fresh_values())


def test_without_forking_what_cannot_be_undone_is_named(load, monkeypatch):
    monkeypatch.setattr(forking, "can_fork", lambda: False)
    with pytest.raises(desim.InputError, match="uses up IDS"):
        table_of(desim.adopt(load(LEAKS["generator of ids"])))


def test_without_forking_a_leak_in_a_library_is_refused(monkeypatch):
    monkeypatch.setattr(forking, "can_fork", lambda: False)
    problem = desim.Problem.from_function(lambda x, streams: int(threading.Thread().name[7:]))
    with pytest.raises(desim.InputError, match="cannot see"):
        desim.evaluate(problem, [], replications=2)


@forks
def test_a_model_that_needs_a_thread_is_checked_in_this_process(monkeypatch):
    monkeypatch.setattr(forking, "_STALL_SECONDS", 0.1)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threading.get_ident).result()

        def model(n, seen=[]):  # noqa: B006
            seen.append(pool.submit(float, n).result() + random.random())
            return sum(seen)

        table = table_of(desim.adopt(model))
    assert table.raw().value.tolist() == pytest.approx(fresh_values())


@forks
def test_an_isolated_run_reports_its_error_or_its_death():
    def model(n, seen=[]):  # noqa: B006
        seen.append(n)
        if n == 3:
            os._exit(1)
        return len(seen) / (4 - n)

    adopted = desim.adopt(model)
    table_of(adopted)
    with pytest.raises(desim.DesimError, match="ended its process"):
        desim.simulate(adopted, {"n": 3})
    with pytest.raises(ZeroDivisionError) as raised:
        desim.simulate(adopted, {"n": 4})
    assert "len(seen) / (4 - n)" in raised.value.__notes__[0]


@forks
def test_a_search_and_its_gradient_are_isolated_too():
    def cost(x, streams, seen=[]):  # noqa: B006
        seen.append((x[0] - 3) ** 2 + streams["noise"].normal(0, 0.1))
        return sum(seen)

    problem = desim.Problem.from_function(cost, desim.optimizers.Box(0, 10))
    for gradient in (desim.gradients.IPA(), desim.gradients.FiniteDifference()):
        sample = desim.evaluate(problem, [5], replications=3, gradient=gradient)
        assert sample.gradient == pytest.approx([4], rel=0.05)
