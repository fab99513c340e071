import numpy as np
import pytest

from desim.models.bikeshare.records import Stations


@pytest.fixture
def stations():
    ids, names = ["1", "2", "3"], ["Old Quay", "Café Square", "Park & Ride"]
    short_names = ["6170.10", "6170.1", "5000.20"]
    zeros = np.zeros(3)
    return Stations(np.array(ids), np.array(names), zeros, zeros, zeros, np.array(short_names))


@pytest.fixture
def write(tmp_path):
    def to_file(*lines, name="t.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return to_file
