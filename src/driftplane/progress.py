"""Progress of long work. Library code reports it here, and it shows only where a display is installed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]


def _silent(description: str, total: float | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda amount: None)


_display: ContextVar[Display] = ContextVar("display", default=_silent)


def task(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Open a piece of work. Call the result with each amount done, out of `total`."""
    return _display.get()(description, total)


@contextmanager
def shown_by(display: Display = _silent) -> Iterator[None]:
    """Send this thread's tasks to `display`, or hide them when there is none."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def counted_by(advance: Advance) -> AbstractContextManager[None]:
    """Tasks started inside are parts of a larger one, and report to it."""
    return shown_by(lambda description, total: nullcontext(advance))


_told_of_compiling: list[Callable[[], None]] = []


def compiling() -> None:
    """Code is being compiled, which can hold up any task in any thread, or come before the first."""
    with suppress(IndexError):
        _told_of_compiling.pop()()


@contextmanager
def first_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` if anything has to be compiled inside, once and as it starts."""
    _told_of_compiling[:] = [tell]
    try:
        yield
    finally:
        _told_of_compiling.clear()
