"""How the inner steps are compiled. In all of them a division by zero gives infinity or NaN, as in NumPy."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Step = TypeVar("Step", bound=Callable[..., Any])

_ANY_ORDER = {"reassoc", "contract"}  # lets a sum use vector instructions, and leaves NaN its meaning


def compiled(step: Step) -> Step:
    return _compile(step, cache=True)


def compiled_sums(step: Step) -> Step:
    """Its sums may be taken in any order."""
    return _compile(step, cache=True, fastmath=_ANY_ORDER)


def inner_step(step: Step) -> Step:
    """Like `compiled_sums`, and quicker to compile, for a step that only compiled code may call."""
    return _compile(step, no_cpython_wrapper=True, fastmath=_ANY_ORDER)


def inner_loop(step: Step) -> Step:
    """An `inner_step` that is given no NaN or infinity, which lets its comparisons use vector instructions too."""
    return _compile(step, no_cpython_wrapper=True, fastmath=True)


def _compile(step: Step, **options: Any) -> Step:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Step, njit(**options)(step))
