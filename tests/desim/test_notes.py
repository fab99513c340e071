import json
import pickle
import random

import pytest
import simpy

import desim
from desim.analysis.capacity import bottlenecks
from desim.analysis.steady_state import fixed_precision
from desim.model.seeding import FIXED_SEED
from desim.notes import Hearing, Note, Weight, arranged, of_kind, tagged, tags_of, tell
from desim.optimizers import Integer, Parameters, Result, frontier, minimize

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NOTES = [Note.remark("method", "By hand."), "Plain.", Note.warning("seed", "Fixed."), "Plain."]


def described(notes):
    return [(str(note), note.kind, note.weight) for note in map(Note.of, notes)]


def test_warnings_come_first_remarks_last_and_each_once():
    assert arranged(NOTES) == ["Fixed.", "Plain.", "By hand."]


def test_a_note_is_text_that_keeps_its_kind_when_sent_or_stored():
    assert described(pickle.loads(pickle.dumps(NOTES))) == described(NOTES)
    texts, tags = json.loads(json.dumps([NOTES, tags_of(NOTES)]))
    assert described(tagged(texts, tags)) == described(NOTES)
    assert of_kind([NOTES[2].about("n=1")], "seed") == ["n=1: Fixed."]


def test_a_run_within_a_run_has_notes_of_its_own():
    tell("to nobody")
    with Hearing() as outer:
        with Hearing() as inner:
            tell("inner")
        tell("outer")
    assert (list(outer), list(inner)) == (["outer"], ["inner"])


def shop(tills=2):
    random.seed(42)
    env = simpy.Environment()
    till = simpy.Resource(env, tills)

    def customer(minutes):
        with till.request() as turn:
            yield turn
            yield env.timeout(minutes)

    def door():
        while True:
            yield env.timeout(random.expovariate(1))
            env.process(customer(random.expovariate(1 / 0.8)))

    env.process(door())
    env.run(60)


def problem():
    space = Parameters(tills=Integer(1, 4))
    return desim.Problem(desim.adopt(shop), "till.wait", space, costs=[1])


def waits(trace):
    return trace["ResourceGranted"].time


ANALYSES = {
    "experiment": lambda: desim.experiment(problem(), {"tills": [1, 2]}, replications=5).notes,
    "evaluate": lambda: desim.evaluate(problem(), replications=5).notes,
    "compare": lambda: desim.compare(problem(), [1], [2], replications=5).notes,
    "replay": lambda: minimize(problem(), budget=80, final_replications=5).notes,
    "search": lambda: minimize(problem(), "hyperbox", budget=40, final_replications=5).notes,
    "bottlenecks": lambda: bottlenecks(desim.adopt(shop), {}, replications=5).notes,
    "frontier": lambda: frontier(problem(), replications=5).notes,
    "steady state": lambda: fixed_precision(problem(), waits, absolute=9).warnings,
}


@pytest.mark.parametrize("analysis", ANALYSES)
def test_every_analysis_passes_on_the_warning_of_its_runs_once_and_before_lighter_notes(analysis):
    notes = ANALYSES[analysis]()
    assert len(of_kind(notes, FIXED_SEED)) == 1
    weights = [Note.of(note).weight for note in notes]
    assert weights == sorted(weights, reverse=True)
    assert weights[0] == Weight.WARNING


def test_a_saved_result_keeps_the_kinds_of_its_notes(tmp_path):
    result = minimize(problem(), budget=80, final_replications=5)
    result.save(tmp_path / "result.json")
    assert described(Result.load(tmp_path / "result.json").notes) == described(result.notes)
