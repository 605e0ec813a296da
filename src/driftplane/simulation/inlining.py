"""Small steps of the compiled loops."""

from collections.abc import Callable
from typing import Any, TypeVar

from driftplane.model.compiling import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inlined(function: _Function) -> _Function:
    """Compile into each caller. A call copies every field of every array it passes, which outweighs a small step."""
    dispatcher = compiled(function)
    getattr(dispatcher, "targetoptions", {}).update(forceinline=True, no_cfunc_wrapper=True)
    return dispatcher
