import gc
import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from desim.cli.main import main

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("desim", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("desim")


def pytest_runtest_setup():
    # The libraries that tests load are a million objects, which each collection would visit.
    gc.freeze()


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return folder


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def desim_cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run
