import random
from random import seed as seed_by_another_name

import numpy as np
import pytest
from numpy.random import default_rng

import desim
from desim.gradients import IPA, LikelihoodRatio

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sample_of(draw, replications=4, **options):
    problem = desim.Problem.from_function(lambda x, streams: draw(x[0]))
    return desim.evaluate(problem, [2.0], replications=replications, **options)


@pytest.mark.parametrize(
    "draw",
    [
        lambda mean: random.expovariate(1 / mean),
        lambda mean: random.Random().expovariate(1 / mean),
        lambda mean: np.random.exponential(mean),
        lambda mean: default_rng().exponential(mean),
        lambda mean: np.random.default_rng(np.random.SeedSequence(None)).exponential(mean),
        lambda mean: default_rng(random.getrandbits(30)).exponential(mean),
        # A fixed seed does no harm where nothing is drawn from it.
        lambda mean: [default_rng(n) for n in (0, random.getrandbits(30))][1].exponential(mean),
    ],
)
def test_every_generator_is_repeatable_and_followed_by_ipa(draw):
    states = random.getstate(), np.random.get_state()[1].tolist()
    first, again, other = (sample_of(draw, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.values, again.values)
    assert len({*first.values, *other.values}) == 8
    assert not first.notes
    assert sample_of(draw, seed=1, gradient=IPA()).gradients[:, 0] == pytest.approx(
        first.values / 2
    )
    assert (random.getstate(), np.random.get_state()[1].tolist()) == states


@pytest.mark.parametrize(
    "draw",
    [
        lambda x: random.lognormvariate(x, 0.5),
        lambda x: random.triangular(0, 5, x),
        lambda x: random.gauss(1, x),
        lambda x: np.random.lognormal(x, 0.5),
        lambda x: np.random.triangular(0, x, 5),
        lambda x: np.random.gamma(2, x),
    ],
)
def test_ipa_keeps_the_plain_draw_and_finds_its_slope(draw):
    followed = sample_of(draw, gradient=IPA())
    assert followed.values == pytest.approx(sample_of(draw).values)
    slopes = (sample_of(lambda x: draw(x + 1e-7)).values - followed.values) / 1e-7
    assert followed.gradients[:, 0] == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize(
    ("draw", "named"),
    [
        (lambda x: random.seed(42) or random.random(), "42, by random.seed at .*test_global"),
        (lambda x: seed_by_another_name(42) or random.random(), "42, by random.seed"),
        (lambda x: np.random.seed(7) or np.random.random(), "7, by np.random.seed"),
        (lambda x: default_rng(1).random() + random.random(), "1, by default_rng"),
        pytest.param(
            lambda x: random.Random(5).random(),
            "5, by random.Random",
            marks=pytest.mark.exact_numbers,
        ),
        (lambda x: np.random.RandomState(9).rand(), "9, by RandomState"),
    ],
)
def test_a_fixed_seed_is_named(draw, named):
    with pytest.raises(ValueError, match=f"fixes its seed.*{named}"):
        raise ValueError(*sample_of(draw).notes)


def test_fixed_seeds_can_be_varied_without_touching_the_model():
    def model():
        random.seed(42)
        return random.random()

    sample = desim.evaluate(desim.Problem(desim.adopt(model, vary_seeds=True), "value"))
    assert len(set(sample.values)) == len(sample)
    assert not sample.notes


def test_a_generator_from_outside_is_named_and_tied_to_the_replication():
    rng = default_rng(0)
    first, again = (sample_of(lambda x: rng.random()) for _ in range(2))
    assert "generator rng was made outside" in first.notes[0]
    assert np.array_equal(first.values, again.values)
    assert len(set(first.values)) == 4
    assert rng.random() == default_rng(0).random()


def test_a_draw_that_an_estimator_cannot_follow_is_refused_with_its_line():
    rng = default_rng(0)
    cases = [
        (lambda x: random.expovariate(1 / x) > 1, LikelihoodRatio(), "cannot score random.expo"),
        (lambda x: np.random.poisson(x), IPA(), "cannot follow np.random.poisson"),
        (lambda x: rng.exponential(x), IPA(), "made inside the model"),
    ]
    for draw, gradient, advice in cases:
        with pytest.raises(desim.ReplicationError, match=advice) as refusal:
            sample_of(draw, gradient=gradient)
        assert "test_global_random.py, line" in str(refusal.value)


def test_a_trace_says_whether_the_run_drew():
    assert desim.simulate(lambda sim, x: None).drew is False
    assert desim.simulate(lambda sim, x: random.random()).drew
    assert desim.simulate(lambda sim, x: np.random.normal()).drew
    assert desim.simulate(lambda sim, x: sim.streams["a"].random()).drew
