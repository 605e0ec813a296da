"""Waiting on sockets with timers that are finer than a millisecond."""

import asyncio
import select
import selectors
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_T = TypeVar("_T")


class _PunctualSelector(selectors.DefaultSelector):
    """epoll rounds a wait up to a whole millisecond, which is as long as many a link's latency."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        select.select([self], [], [], timeout)
        return super().select(0)


class Background:
    """An event loop in a thread of its own."""

    def __init__(self) -> None:
        self.loop = asyncio.SelectorEventLoop(_PunctualSelector())

    def run(self, work: Coroutine[Any, Any, _T]) -> _T:
        return asyncio.run_coroutine_threadsafe(work, self.loop).result()


async def _cancel_others() -> None:
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)


@contextmanager
def background() -> Iterator[Background]:
    worker = Background()
    thread = threading.Thread(target=worker.loop.run_forever, daemon=True)
    thread.start()
    try:
        yield worker
    finally:
        worker.run(_cancel_others())
        worker.loop.call_soon_threadsafe(worker.loop.stop)
        thread.join()
        worker.loop.close()
