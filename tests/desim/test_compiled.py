import importlib
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

KERNEL = """
import limits
from limits import BASE, scale
from desim.compiled import compiled

@compiled
def kernel(x):
    return BASE + limits.EXTRA + scale(x)
"""
LIMITS = """
from desim.compiled import compiled
BASE, EXTRA = {}, {}

@compiled
def scale(x):
    return {} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the kernel as a new session would, after an upgrade of the file that it uses."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def load(base=1, extra=10, factor=100, source=KERNEL):
        (tmp_path / "summed.py").write_text(source)
        (tmp_path / "limits.py").write_text(LIMITS.format(base, extra, factor))
        importlib.invalidate_caches()
        for name in ("summed", "limits"):
            sys.modules.pop(name, None)
        return importlib.import_module("summed").kernel

    return load


def test_the_cache_is_used_until_anything_frozen_into_it_changes(load):
    assert load()(1) == 111
    again = load()
    assert (again(1), again.stats.cache_hits.total()) == (111, 1)
    assert load(base=2)(1) == 112
    assert load(extra=20)(1) == 121
    assert load(factor=200)(1) == 211


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_cache_file_is_replaced(load, tmp_path, suffix):
    load()(1)
    for path in tmp_path.glob(f"__pycache__/*.{suffix}"):
        path.write_bytes(b"")
    assert load()(1) == 111
    mended = load()
    assert (mended(1), mended.stats.cache_hits.total()) == (111, 1)


def test_a_failed_write_neither_crashes_nor_revives_old_code(load, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    load()(1)
    newer = KERNEL.replace("BASE + ", "2 * BASE + ")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert load(source=newer)(1) == 112
    assert load(source=newer)(1) == 112
