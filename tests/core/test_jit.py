"""Our kernel cache depends on private attributes of Numba."""

import fcntl
import importlib.metadata
import importlib.util
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from terids.core import jit
from terids.core.jit import _source_stamp, kernel


def double(number):
    return 2 * number


def test_numba_has_an_upper_bound():
    (needed,) = (r for r in importlib.metadata.requires("terids") if r.startswith("numba"))
    assert "<" in needed


def test_this_numba_is_given_our_stamp_of_the_source():
    assert isinstance(cache := kernel(double)._cache._cache_file, IndexDataCacheFile)
    assert len(cache._source_stamp) == 32


def test_the_cache_of_an_earlier_release_may_name_a_class_that_is_gone(tmp_path, monkeypatch):
    for release, name in enumerate(["Old", "Renamed"]):
        (path := tmp_path / "upgraded.py").write_text(
            "from collections import namedtuple\n"
            f"{name} = namedtuple('{name}', 'value')\n"
            f"def first(pair): return pair.value + {release}\n"
        )
        spec = importlib.util.spec_from_file_location("upgraded", path)
        monkeypatch.setitem(
            sys.modules, "upgraded", module := importlib.util.module_from_spec(spec)
        )
        spec.loader.exec_module(module)
        _source_stamp.cache_clear()
        assert kernel(module.first)(getattr(module, name)(10)) == 10 + release


def test_a_numba_with_other_internals_compiles_anew_and_says_so(monkeypatch):
    monkeypatch.setattr(IndexDataCacheFile, "__init__", lambda *_, **__: None)
    with pytest.warns(RuntimeWarning, match=f"the cache of Numba {numba.__version__}"):
        compiled = kernel(double)
    assert compiled(21) == 42


def test_a_kernel_that_another_process_is_compiling_is_waited_for(monkeypatch):
    compiled = kernel(double)
    (folder := Path(compiled._cache.cache_path)).mkdir(exist_ok=True)
    with (folder / f"{__name__}.double.lock").open("w") as lock, ThreadPoolExecutor(1) as pool:
        fcntl.flock(lock, fcntl.LOCK_EX)
        monkeypatch.setattr(jit.time, "sleep", lambda _: is_waiting.set())
        is_waiting = threading.Event()
        result = pool.submit(compiled, 21)
        assert is_waiting.wait(30)
        assert not compiled.signatures
        fcntl.flock(lock, fcntl.LOCK_UN)
        assert result.result() == 42


def test_the_second_process_compiles_kernels_for_the_types_that_a_run_has():
    """A kernel that was compiled for other types would be of no use to the run."""
    script = """
import terids
from terids.matching import evidence_stage, precompile, refinement
from terids.matching.searches import token_search
kernels = token_search._post, token_search._search, refinement._refine_certain
precompile.precompile()
assert all(len(k.signatures) == 1 for k in (*kernels, evidence_stage._keep_likely))
model = terids.Settings(attributes=[terids.Attribute("a", evidence={"equal": 1})], prior=0)
assert terids.resolve({name: [{"id": 1, "a": "kiln"}] for name in "xy"}, model).num_rows == 1
assert all(len(k.signatures) == 1 for k in (*kernels, evidence_stage._keep_likely))
"""
    subprocess.run([sys.executable, "-c", script], check=True)
