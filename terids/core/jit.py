"""The two decorators that compile our loops with Numba, and their cache on disk."""

import contextlib
import functools
import hashlib
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

#: Nothing is called from C, and a wrapper for that would have each body compiled a second time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LONGEST_WAIT = 60  # in seconds; the other process may have been suspended

#: Called just before a kernel is compiled, so that a command can explain the pause.
on_compile: list[Callable[[], None]] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate, and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        _set_private(dispatcher, "_cache", cache := _Cache(function))
        lock = Path(cache.cache_path, f"{function.__module__}.{function.__name__}.lock")
        dispatcher.compile = _in_turn(lock)(dispatcher.compile)
    except RuntimeError:  # no folder is writable: compile in each process
        pass
    except AttributeError:
        _warn_of_no_cache()
    return dispatcher


def inline(function: Function) -> Function:
    """Compile a helper that is inlined into kernels. It may neither allocate nor return an array.

    In exchange, the helper does no reference counting. Counting references to every array in a
    tuple, on every call, costs several times as much as comparing two records. Called from Python,
    the helper runs as Python.
    """
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


class _Cache(FunctionCache):
    """Numba's cache, invalidated by a change to any module that the kernel's module imports from.

    Numba itself watches only the kernel's own file, so it would keep running the old code of an
    `inline` helper that is defined in another file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _source_stamp(function.__module__)
        _set_private(self._cache_file, "_source_stamp", stamp)
        # Numba compares only the version before it unpickles the cache's index. An index that an
        # earlier terids left may name classes that are gone, so the stamp must be in the version.
        _set_private(self._cache_file, "_version", (numba.__version__, stamp))

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            for listener in on_compile:
                listener()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk, the next run just compiles again
            super().save_overload(signature, compiled)


@contextlib.contextmanager
def _in_turn(lock: Path) -> Iterator[None]:
    """Wait while another process compiles a kernel, which then comes from the cache."""
    with global_compiler_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):  # without the lock, both compile
            import fcntl

            file, end = stack.enter_context(lock.open("w")), time.monotonic() + _LONGEST_WAIT
            while time.monotonic() < end:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield


def _set_private(owner: Any, name: str, value: Any) -> None:
    """Set a private attribute of Numba's. Raises AttributeError if Numba has renamed it."""
    getattr(owner, name)
    setattr(owner, name, value)


@functools.cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"terids cannot use the cache of Numba {numba.__version__}, so it compiles its kernels "
        "in every run. Install a supported version of Numba: pip check says which.",
        RuntimeWarning,
        stacklevel=1,
    )


@functools.cache
def _source_stamp(name: str) -> bytes:
    """A hash of a module's source and, recursively, of the terids modules that it imports from."""
    source = Path(str(sys.modules[name].__file__)).read_bytes()
    imported = re.findall(rb"^from (terids\.\S+) import", source, re.MULTILINE)
    stamps = [_source_stamp(module.decode()) for module in imported]
    return hashlib.sha256(b"".join([source, *stamps])).digest()
