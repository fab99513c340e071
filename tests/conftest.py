import gc
import json
import os
import runpy
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent
SHIFT = os.environ.get("DESIM_SEED_SHIFT")

if SHIFT and "PYTEST_XDIST_WORKER" not in os.environ:  # Workers have it from their start.
    folder = str(ROOT / "tests" / "seed_shift")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
    runpy.run_path(f"{folder}/sitecustomize.py")

settings.register_profile(
    "desim", derandomize=not SHIFT, deadline=None, max_examples=60, database=None
)
settings.load_profile("desim")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    config.addinivalue_line("markers", "exact_numbers: it holds desim to the output of one seed")
    if SHIFT:
        config.option.hypothesis_seed = SHIFT


def pytest_runtest_setup(item):
    if SHIFT and item.get_closest_marker("exact_numbers"):
        pytest.skip("it holds desim to the output of one seed")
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
    from desim.cli.main import main  # Not before the seeds are shifted.

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def spare_the_forks(request, monkeypatch):
    """These folders make a thousand small models, and checking each would take a minute."""
    folders = set(request.path.relative_to(ROOT).parts[:-1])
    if folders & {"optimizers", "analysis", "gradients", "inputs", "models"}:
        monkeypatch.setattr("desim.model.repeats.RepeatCheck.run", lambda self: None)


def pytest_collection_modifyitems(items):
    """Those that fork most go first, while the process is small."""
    items.sort(key=lambda item: item.path.name != "test_repeats.py")
