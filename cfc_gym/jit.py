"""Compilation with a disk cache that never serves an outdated kernel."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import is_jitted, overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Without allocation there is no need to count references, which can take half the time.
_LEAN = {"_nrt": False, "error_model": "numpy"}
#: What compiled code runs in place of each function that Python can run too.
_COMPILED_AS: dict[Any, Any] = {}


def kernel(allocates: bool = False, **options: Any) -> Callable[[Any], Any]:
    """A cached `njit`. A kernel returns no array, and what it calls is defined before it."""
    options |= {"_nrt": allocates, "no_cfunc_wrapper": True}

    def compiled(function: Any) -> Any:
        # Numba watches only the kernel's own file, but it names the cache after the function.
        recipe = repr([options, *_ingredients(function)])
        digest = hashlib.sha256(recipe.encode()).hexdigest()
        function.__qualname__ += f"_{digest[:12]}"
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # nowhere to write, or no source file, as in a frozen program
            return njit(**options)(function)

    return compiled


def formula(function: F) -> F:
    """A short function of numbers, which is compiled into the kernels that call it."""
    return twofold(function, forceinline=True)


def twofold(function: F, **options: Any) -> F:
    """One source that Python interprets and kernels compile.

    That is how a user's cost, which only Python can call, goes through the compiled rules.
    """
    _COMPILED_AS[function] = function
    return cast(F, register_jitable(**_LEAN, **options)(function))


def compiled_as(substitute: Any) -> Callable[[F], F]:
    """Where a `twofold` function calls out to Python, kernels call `substitute`."""

    def register(function: F) -> F:
        _COMPILED_AS[function] = substitute
        overload(function, jit_options=_LEAN, strict=False)(lambda *_: substitute)
        return function

    return register


def _ingredients(function: Any) -> Iterator[str]:
    """The code of a function, and of the functions and numbers that are compiled into it."""
    yield from _code(function.__code__)
    names, scope = function.__code__.co_names, function.__globals__
    modules = [vars(scope[name]) for name in names if inspect.ismodule(scope.get(name))]
    for value in (each.get(name) for each in (scope, *modules) for name in names):
        if is_jitted(value):
            yield from _ingredients(cast(Any, value).py_func)
        elif inspect.isfunction(value) and value in _COMPILED_AS:
            yield from _ingredients(_COMPILED_AS[value])
        elif isinstance(value, int | float):
            yield repr(value)
        elif isinstance(value, type):
            yield repr(getattr(value, "_fields", None))


def _code(code: CodeType) -> Iterator[str]:
    """Bytecode and not source, which an installed program may lack."""
    yield repr((code.co_code, code.co_names, code.co_varnames))
    for constant in code.co_consts:
        yield from _code(constant) if isinstance(constant, CodeType) else [repr(constant)]
