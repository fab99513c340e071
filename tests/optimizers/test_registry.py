import gc
import subprocess
import sys

import pytest

from desim import InputError, Problem
from desim.optimizers import Adam, Box, Optimizer, Search, Step, methods, register_method, registry

PROBLEM = Problem.from_function(lambda x, streams: x[0] ** 2, Box(-1, 3))


@pytest.fixture(autouse=True)
def forget_classes(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    yield
    monkeypatch.undo()
    gc.collect()


def called(label):
    class Mine(Optimizer):
        name = label

        def search(self, runner, rng):
            yield Step([0.0])

    return Mine


def test_a_models_method_has_its_name_before_any_import():
    code = "from desim.optimizers import methods; print(methods()['relocation'].__name__)"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert ran.stdout.strip() == "Relocation"


def test_every_named_method_of_ours_is_listed_under_its_name():
    listed = methods()
    assert all(kind.name == name for name, kind in listed.items())
    for kind in registry._descendants(Optimizer):
        if kind.__module__.startswith("desim.") and vars(kind).get("name"):
            assert listed[kind.name] is kind


def test_a_named_subclass_works_with_or_without_registering():
    loose, registered = called("loose"), register_method(called("registered"))
    registered.__qualname__ = "Registered"
    assert type(Search(PROBLEM, "loose").method) is loose
    assert type(Search(PROBLEM, "registered").method) is registered


def test_a_users_class_takes_one_of_our_names_only_on_purpose():
    mine = called("adam")
    with pytest.warns(UserWarning, match=r"pass Mine\(\) as the method"):
        assert type(Search(PROBLEM, "adam").method) is Adam
    assert methods()["adam"] is Adam
    with pytest.raises(InputError, match="replace=True"):
        register_method(mine)
    register_method(mine, replace=True)
    assert type(Search(PROBLEM, "adam").method) is mine


def test_a_class_that_is_defined_again_replaces_itself():
    register_method(called("again"))
    latest = register_method(called("again"))
    assert methods()["again"] is latest


@pytest.mark.parametrize("kind", [Adam(), int, type("Nameless", (Adam,), {})])
def test_what_cannot_be_registered_is_refused(kind):
    with pytest.raises(InputError):
        register_method(kind)
