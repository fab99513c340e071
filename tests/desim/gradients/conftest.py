import numpy as np
import pytest

import desim
from desim.gradients import IPA, FiniteDifference


@pytest.fixture
def same_path():
    """Check IPA against tiny central differences on the same random numbers; return its rows."""

    def check(problem, x, replications=3):
        ipa, differences = (
            desim.evaluate(problem, x, replications=replications, gradient=gradient)
            for gradient in (IPA(), FiniteDifference(1e-6))
        )
        assert ipa.values == pytest.approx(differences.values, rel=1e-12)
        assert ipa.measures.keys() == differences.measures.keys()
        for name, measure in differences.measures.items():
            np.testing.assert_allclose(ipa.measures[name], measure, rtol=1e-12)
        np.testing.assert_allclose(ipa.gradients, differences.gradients, rtol=1e-5, atol=1e-5)
        return ipa.gradients

    return check
