"""Note the seeds that a page really uses. This module runs inside the page's kernel."""

import functools
import inspect
import random
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import qlib

used: set[int] = set()
_inside = False


def _watched(function: Callable[..., Any], seed_of: Any) -> Callable[..., Any]:
    """Note each call's seed, unless a watched function made the call and so derived the seed."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        global _inside
        if _inside:
            return function(*args, **kwargs)
        seed = seed_of(*args, **kwargs)
        if isinstance(seed := getattr(seed, "entropy", seed), int | np.integer):
            used.add(int(seed))
        _inside = True
        try:
            return function(*args, **kwargs)
        finally:
            _inside = False

    return wrapper


def _keyword(default: Any) -> Callable[..., Any]:
    return lambda *_, seed=default, **__: seed


def watch() -> None:
    """Watch NumPy's and Python's generators, and every function of qlib that takes a seed."""
    for owner, name, seed_of in [
        (np.random, "default_rng", lambda seed=None: seed),
        (random.Random, "seed", lambda _, a=None, version=2: a),
    ]:
        setattr(owner, name, _watched(getattr(owner, name), seed_of))
    for module in filter(None, [qlib, sys.modules.get("qlib.published")]):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)) and (
                seed := inspect.signature(function).parameters.get("seed")
            ):
                setattr(module, name, _watched(function, _keyword(seed.default)))


def report() -> None:
    print(sorted(used))
