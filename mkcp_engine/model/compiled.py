"""Numba decorators for the hot loops, with a cache that cannot go stale."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """A loop that Python calls. It is cached on disk, and runs without the GIL."""
    return _cached(function)


def hot_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so is spared Numba's atomic reference counts."""
    return _cached(function, _nrt=False)


def step(function: Function) -> Function:
    """A part of a kernel, inlined into it. It must not allocate."""
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def _cached(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable: compile in every process.
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = usual


@cache
def _cache_folder() -> str:
    """Numba misses a change to a step in another file, so the folder is named after them all."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        if b"model.compiled import" in (source := path.read_bytes()):
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    base = os.environ.get("NUMBA_CACHE_DIR") or Path(home, "mkcp")
    return str(Path(base, digest.hexdigest()[:16]))
