import ast
import subprocess
import sys

import pytest

MAY_IMPORT = {
    "desim": set(),
    "optimizers": {"optimizers"},
    "analysis": {"analysis"},
    "models": {"optimizers", "analysis", "models"},
    "studies": {"optimizers", "analysis", "models", "studies"},
    "cli": {"optimizers", "analysis", "models", "studies", "cli"},
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_each_folder_imports_only_from_below(root, folder):
    forbidden = {f"desim.{name}" for name in MAY_IMPORT.keys() - MAY_IMPORT[folder]}
    for path in (root / folder).rglob("*.py"):
        packages = {".".join(name.split(".")[:2]) for name in imported_names(path)}
        assert not packages & forbidden, path


def test_heavy_libraries_load_only_where_they_are_used():
    code = "import sys, desim.cli.main as m, desim.optimizers; m.build_app(); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"numba", "cvxpy", "pandas", "matplotlib", "scipy.stats", "pyarrow"}
    assert not heavy & set(run.stdout.split())
