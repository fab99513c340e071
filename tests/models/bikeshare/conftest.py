import numpy as np
import pytest

from desim.models.bikeshare import Stations, synthetic_city


@pytest.fixture(scope="session")
def stations_at():
    """Stations along the equator, at these kilometres."""

    def make(km, docks):
        ids = np.array([f"s{i}" for i in range(len(km))], object)
        east = np.array(km, float) / 111.195
        docks = np.broadcast_to(docks, len(km)).copy()
        return Stations(ids, ids, 0 * east, east, docks, np.full(len(km), "", object))

    return make


@pytest.fixture(scope="session")
def town():
    return synthetic_city(3, stations=24, bikes=240, docks=600, trips=2400)
