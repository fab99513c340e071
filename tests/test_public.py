"""Every public name is documented, and the examples in docstrings run."""

import doctest
import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
surface = runpy.run_path(str(ROOT / "tests" / "release" / "surface.py"))
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in surface["public_modules"]()
    for name in module.__all__
}
DEFINED = {
    path: each
    for path, each in PUBLIC.items()
    if (inspect.isclass(each) or inspect.isfunction(each)) and each.__module__.startswith("desim")
}


def modules_with_examples():
    for folder in ("desim", "optimizers", "analysis", "models", "studies", "cli"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text():
                name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
                yield ("" if folder == "desim" else "desim.") + name.removesuffix(".__init__")


def test_every_public_class_and_function_has_a_docstring_of_its_own():
    def lacks(each):  # A dataclass without one is given its signature.
        return not each.__doc__ or each.__doc__.startswith(f"{each.__name__}(")

    assert not [path for path, each in DEFINED.items() if lacks(each)]


def test_every_public_function_says_what_it_returns():
    functions = {path: each for path, each in DEFINED.items() if inspect.isfunction(each)}
    giving = {k: f for k, f in functions.items() if f.__annotations__.get("return") != "None"}
    assert not [path for path, each in giving.items() if not re.search("[Rr]eturn", each.__doc__)]


def test_every_public_class_has_a_repr():
    classes = {path: each for path, each in DEFINED.items() if inspect.isclass(each)}
    concrete = {path: each for path, each in classes.items() if not inspect.isabstract(each)}
    assert not [path for path, each in concrete.items() if each.__repr__ is object.__repr__]


def test_the_manual_mentions_every_public_name():
    words = set(re.findall(r"\w+", " ".join(p.read_text() for p in (ROOT / "docs").rglob("*.md"))))
    assert not [path for path in PUBLIC if path.rpartition(".")[2] not in words]


@pytest.mark.exact_numbers
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    assert not doctest.testmod(importlib.import_module(name), optionflags=flags).failed
