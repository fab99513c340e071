"""The layers, and the rooms within them, import in one direction and keep their private names."""

import ast
import graphlib
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
import simpy

ROOT = Path(__file__).resolve().parent.parent
MAY_IMPORT = {
    "desim": set(),
    "optimizers": {"desim"},
    "analysis": {"desim"},
    "models": {"desim", "optimizers", "analysis"},
    "studies": {"desim", "optimizers", "analysis", "models"},
    "cli": {"desim", "optimizers", "analysis", "models", "studies"},
}
# Each room of the core imports only from those before it.
CORE = [
    *("errors", "types", "notes", "compiled", "display", "moved"),
    *("io", "estimate", "dual"),
    "randomness",
    "trace",
    *("simulation", "resources", "server_pool"),
    "measures",
    "model",
    "replay",
    "problem",
    "gradients",
    "running",
    *("inputs", "adoption", "experiments"),
]
# Released methods that have to reach upwards.
UPWARDS = {("desim.trace.trace", name) for name in ("measure", "measures", "to_vidigi")}


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    name = ".".join(parts if parts[0] == "desim" else ("desim", *parts))
    return name.removesuffix(".__init__")


TREES = {
    module_of(path): ast.parse(path.read_text())
    for layer in MAY_IMPORT
    for path in sorted((ROOT / layer).rglob("*.py"))
}


def room_of(module):
    """The layer, and the room in it. A layer's own ``__init__`` is the room without a name."""
    parts = [*module.split(".")[1:], "", ""]
    if parts[0] in MAY_IMPORT:
        return parts[0], parts[1]
    return "desim", parts[0]


def imports(module):
    """Each of our modules that it imports, anywhere in it, with the name that it takes."""
    excused = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.FunctionDef) and (module, node.name) in UPWARDS:
            excused |= set(ast.walk(node))
        if isinstance(node, ast.Import):
            yield from ((each.name, "") for each in node.names if each.name.startswith("desim"))
        elif isinstance(node, ast.ImportFrom) and node not in excused:
            assert node.level == 0, f"{module} has a relative import"
            for each in node.names if node.module.startswith("desim") else ():
                whole = f"{node.module}.{each.name}"
                yield (whole, "") if whole in TREES else (node.module, each.name)


def rooms_imported():
    graph = defaultdict(set)
    for module in TREES:
        graph[room_of(module)] |= {room_of(other) for other, _ in imports(module)}
        graph[room_of(module)].discard(room_of(module))
    return graph


def test_the_source_imports_only_modules_that_are_there_and_no_old_path():
    assert not {other for module in TREES for other, _ in imports(module)} - TREES.keys()


def test_each_layer_imports_only_from_below():
    for (layer, room), others in rooms_imported().items():
        assert {other for other, _ in others} <= {layer, *MAY_IMPORT[layer]}, (layer, room)


def test_the_cores_rooms_import_in_their_order():
    for (layer, room), others in rooms_imported().items():
        if layer == "desim" and room:
            assert {other for _, other in others} <= set(CORE[: CORE.index(room)]), room


def test_no_rooms_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(rooms_imported()).static_order())) > len(CORE)


FIRST = """
import importlib, importlib.util, os, sys
import numpy, simpy, typer

for room in sys.argv[1:]:
    if not os.fork():
        # The packages above a room are left empty, so that their order of imports cannot help.
        parts = room.split(".")
        for name in (".".join(parts[:n]) for n in range(1, len(parts))):
            sys.modules[name] = importlib.util.module_from_spec(importlib.util.find_spec(name))
        importlib.import_module(room)
        os._exit(0)
    assert os.wait()[1] == 0, room
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_each_room_can_be_the_first_that_is_imported():
    """Importing a module begins with its room, so this holds for each module too."""
    rooms = [f"desim.{room}" for room in CORE if room != "compiled"]
    rooms += [f"desim.{layer}.{room}" for layer, room in rooms_imported() if layer == "optimizers"]
    rooms = [room for room in rooms if not room.endswith(".")]
    subprocess.run([sys.executable, "-c", FIRST, *rooms], check=True)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def is_own(node):
    return isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")


def names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr


def test_no_room_uses_the_private_names_of_another():
    owners = defaultdict(set)
    for module, tree in TREES.items():
        for name in names_defined(tree):
            owners[name].add(room_of(module))
    for path in Path(simpy.__file__).parent.rglob("*.py"):  # The loop is built on SimPy's.
        for name in names_defined(ast.parse(path.read_text())):
            owners.pop(name, None)
    faults = []
    for module, tree in TREES.items():
        for other, name in imports(module):
            if room_of(other) != room_of(module) and any(
                map(is_private, [*other.split("."), name])
            ):
                faults.append(f"{module} imports {other} {name}")
        for node in ast.walk(tree):
            if not isinstance(node, ast.Attribute) or is_own(node) or not is_private(node.attr):
                continue
            if owners[node.attr] and room_of(module) not in owners[node.attr]:
                faults.append(f"{module} uses {node.attr}")
    assert not faults


def test_nothing_changes_a_runner_or_a_problem_from_outside():
    faults = []
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                holder = ast.unparse(node.value).rpartition(".")[2]
                if holder in ("runner", "problem"):
                    faults.append(f"{module} sets {ast.unparse(node)}")
    assert not faults


def test_heavy_libraries_load_only_where_they_are_used():
    code = "import sys, desim.cli.main as m, desim.optimizers; m.build_app(); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"numba", "cvxpy", "pandas", "matplotlib", "scipy.stats", "pyarrow"}
    assert not heavy & set(run.stdout.split())
