"""Numba compilation with a disk cache that stays correct across modules.

Numba's own cache looks only at the file that defines a function, so it keeps running a callee's old code
after that callee's file changes, and it never hits for a closure over other compiled functions. Here an
entry is stamped with the source of every module that the function can call into, and a closure is filed
under the names of what it encloses.

Compiled functions allocate nothing. That lets Numba drop reference counting, which otherwise costs more than
the work in a slot.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import is_jitted

from driftplane.model.pipeline import Function

_Function = TypeVar("_Function", bound=Callable[..., Any])
_COMPILER = [f"{__package__}.{name}" for name in ("compiling", "pipeline", "references", "shortcuts")]


def _enclosed(function: Any) -> list[Any]:
    """The compiled functions that a closure holds, at any depth."""
    held = [cell.cell_contents.py_func for cell in function.__closure__ or ()]
    return held + [inner for each in held for inner in _enclosed(each)]


def _gather_modules(name: str, found: set[str]) -> None:
    if name in found or not name.startswith("driftplane."):
        return
    found.add(name)
    for value in list(vars(sys.modules[name]).values()):
        if is_jitted(value) or isinstance(value, type) or hasattr(value, "_when_compiled"):
            _gather_modules(value.__module__, found)
        elif isinstance(value, ModuleType):
            _gather_modules(value.__name__, found)


@functools.cache
def _source_digest(module: str) -> bytes:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).digest()


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    """A cache outlives upgrades, crashes and other processes' writes. What does not fit is compiled again."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        # Numba writes the index before the code, and without a lock, so the index may name another's code.
        with suppress(Exception):
            stamp, saved_key, data = super().load(key)
            if (stamp, saved_key) == (self._source_stamp, key):
                return data
        return None

    def _load_index(self) -> Any:
        # An old index names classes that may be gone, and unpickling can raise anything.
        with suppress(Exception):
            return super()._load_index()
        return {}


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        modules = set(_COMPILER)
        for each in (function, *_enclosed(function)):
            _gather_modules(each.__module__, modules)
        stamp = [_source_digest(module) for module in sorted(modules)]
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple()

    def save_overload(self, signature: Any, data: Any) -> None:
        # A full disk costs the next run its head start, and nothing more.
        with suppress(OSError):
            super().save_overload(signature, data)


def compiled(function: _Function, **options: object) -> _Function:
    """Compile on first use. A closure may enclose only other compiled functions. The options are Numba's."""
    if numba.config.DISABLE_JIT:
        return function
    if names := [f"{each.__module__}.{each.__qualname__}" for each in _enclosed(function)]:
        function.__qualname__ += "_" + hashlib.sha256(" ".join(names).encode()).hexdigest()[:12]
    dispatcher = Function(function, **options)
    # Numba raises when no folder is writable. Every process then compiles for itself.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """Compiled into each place that calls it: for a small step that is taken for every request."""
    return compiled(function, forceinline=True)


def when_compiled(function: Callable[..., Any], replacement: Callable[..., Any]) -> None:
    """Compiled code that calls `function` gets `replacement`, which may be made of intrinsics."""
    # Kept here, since Numba's own reference to it is a weak one.
    dispatcher = function._when_compiled = Function(replacement)  # type: ignore[attr-defined]
    dispatcher.typingctx.insert_global(function, numba.typeof(dispatcher))


def part(function: _Function) -> _Function:
    """Compiled only into the functions that call it. From Python it runs as Python."""
    when_compiled(function, function)
    return function
