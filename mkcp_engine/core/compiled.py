"""Numba decorators for the hot loops, with a cache that cannot go stale, and random numbers."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from mkcp_engine.core.linking import KernelCompiler, StepCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
RandomState: TypeAlias = NDArray[np.uint64]


def kernel(function: Function) -> Function:
    """A loop that Python calls. It is cached on disk, and runs without the GIL."""
    return _cached(function)


def hot_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so is spared Numba's atomic reference counts."""
    return _cached(function, _nrt=False)


def step(function: Function) -> Function:
    """A part of a kernel, inlined into it. It must not allocate."""
    return _internal(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """A step that is too large, or used in too many places, to be inlined."""
    return _internal(function)


def _internal(function: Function, **options: Any) -> Function:
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options |= {"error_model": "numpy", "pipeline_class": StepCompiler}
    return cast(Function, numba.njit(**options)(function))


def _cached(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options |= {"pipeline_class": KernelCompiler}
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
        # Steps, and the tuples whose layout they are compiled for.
        if b"core.compiled import" in (source := path.read_bytes()) or path.parent.name == "core":
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    base = os.environ.get("NUMBA_CACHE_DIR") or Path(home, "mkcp")
    return str(Path(base, digest.hexdigest()[:16]))


def new_random_state(rng: np.random.Generator) -> RandomState:
    """For `below` (SplitMix64). Each search owns its state, so seeds repeat."""
    # The padding keeps two threads' states off one cache line.
    return rng.integers(0, 2**63, 16, np.uint64)


@step
def wide(number: int) -> int:
    """As an int64. Numba compiles a subroutine anew for each literal and each width."""
    return number + 0


@step
def below(random: RandomState, limit: int) -> int:
    """A number from 0 up to, and not including, `limit`."""
    random[8] += np.uint64(0x9E3779B97F4A7C15)
    mixed = random[8]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(((mixed >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32)))
