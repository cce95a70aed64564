"""Compilation with a disk cache that never serves an outdated kernel."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from typing import Any, cast

from numba import njit
from numba.extending import is_jitted


def kernel(allocates: bool = False, **options: Any) -> Callable[[Any], Any]:
    """A cached `njit`. A kernel returns no array, and what it calls is defined before it."""
    # Without allocation there is no need to count references, which can take half the time.
    options["_nrt"] = allocates

    def compiled(function: Any) -> Any:
        # Numba watches only the kernel's own file, but it names the cache after the function.
        recipe = repr([options, *_ingredients(function)])
        digest = hashlib.sha256(recipe.encode()).hexdigest()
        function.__qualname__ += f"_{digest[:12]}"
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # nowhere to write, as in a read-only container
            return njit(**options)(function)

    return compiled


def _ingredients(function: Any) -> Iterator[str]:
    """The source of a function, and of the kernels and numbers that are compiled into it."""
    yield inspect.getsource(function)
    names, scope = function.__code__.co_names, function.__globals__
    modules = [vars(scope[name]) for name in names if inspect.ismodule(scope.get(name))]
    for value in (each.get(name) for each in (scope, *modules) for name in names):
        if is_jitted(value):
            yield from _ingredients(cast(Any, value).py_func)
        elif isinstance(value, int | float):
            yield repr(value)
