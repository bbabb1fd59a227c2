"""How functions are handed to numba, and kept on disk once compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True)(function))


def separate(function: Function) -> Function:
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True)(function))


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first setting up the whole compiler, which is a tenth of a short command's time.

        Our functions allocate nothing and call no library, so their machine code needs none of it.
        """
        try:
            return self._load_overload(signature, context)
        except (AttributeError, OSError):
            return super().load_overload(signature, context)


def compiled(function: Function) -> Function:
    """For one that Python calls."""
    dispatcher = numba.njit(nogil=True, _nrt=False)(function)
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache can be written to
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def is_compiled(function: Any) -> bool:
    """Whether it is in memory or on disk, so that its next use will not wait for the compiler."""
    try:
        return bool(function.signatures or function._cache._cache_file._load_index())
    except AttributeError:  # nowhere to cache
        return False
