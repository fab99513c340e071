import numpy as np
import pytest

from desim import Constraint, InputError, Sample

# As many replications as elements, so that a wrong pairing would raise no error.
SAMPLE = Sample(
    np.zeros(2), {"lost": np.array([[1.0, 2.0], [3.0, 4.0]]), "all": np.array([10.0, 100.0])}
)


@pytest.mark.parametrize(
    ("constraint", "slack"),
    [
        (Constraint("lost", per="all", at_most=0.1), [[0, -1], [7, 6]]),
        (Constraint("all", per="lost", at_least=10), [[0, -10], [70, 60]]),
        (Constraint("all", at_least=[5, 50]), [[5, -40], [95, 50]]),
        (Constraint("lost", at_most=[2, 3]), [[1, 1], [-1, -1]]),
    ],
)
def test_arrays_are_paired_within_a_replication(constraint, slack):
    assert constraint.slack(SAMPLE) == pytest.approx(np.array(slack))


def test_bad_bounds_are_named():
    with pytest.raises(InputError, match="shapes in the constraint on lost"):
        Constraint("lost", at_most=[1, 2, 3]).slack(SAMPLE)
    with pytest.raises(InputError, match="bound on lost"):
        Constraint("lost", at_most="ten")
