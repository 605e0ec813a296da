"""Arrivals written as a trace, with a scenario beside it that replays them.

The trace is a log: whole rows are added each second, so it can be replayed while it grows, and a crash loses
a second at most. A recording that is in the way is renamed, never overwritten.
"""

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import tomli_w

from driftplane.dispatch.measures import FIRST_GUESS
from driftplane.errors import InputError
from driftplane.files.atomic import set_aside, write_text
from driftplane.files.settings import MOST_BYTES
from driftplane.files.tables import write_table
from driftplane.files.text import read_text
from driftplane.proxy.preparing import costs_of
from driftplane.proxy.proxy import Proxy
from driftplane.proxy.settings import ProxyFile

log = logging.getLogger(__name__)

_FLUSH_S = 1.0


def scenario_of(trace: Path) -> Path:
    return trace.with_name(f"{trace.stem}.scenario.toml")


def _costs_of(trace: Path) -> Path:
    return trace.with_name(f"{trace.stem}.costs.csv")


def _keep_earlier(trace: Path) -> None:
    kept = set_aside(trace)
    log.info("%s is now %s", trace, kept)
    if scenario_of(trace).is_file() and _costs_of(trace).is_file():
        text = read_text(scenario_of(trace), MOST_BYTES)
        for old, new in (trace, kept), (_costs_of(trace), _costs_of(trace).rename(_costs_of(kept))):
            text = text.replace(f'"{old.name}"', f'"{new.name}"')
        write_text(scenario_of(kept), text)
        scenario_of(trace).unlink()


class Recording:
    def __init__(self, path: Path, settings: ProxyFile, now: float) -> None:
        self._path = path
        self._settings = settings
        self._slot_ms = settings.slot_ms
        self._started = self._flushed = now
        self._rows: list[str] = []
        self._switches: set[str] = set()
        self._round_trips: dict[str, float] = {}
        self._learned: dict[str, float] = {}
        self._measured = False
        self._described: object = None
        try:
            if path.is_file() and path.stat().st_size:
                _keep_earlier(path)
            write_text(path, "slot,switch,requests\n")
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", path) from None

    def add(self, arrivals: Mapping[str, int], proxy: Proxy, now: float) -> None:
        if self._file.closed:
            return
        slot = max(round((now - self._started) * 1000 / self._slot_ms) - 1, 0)
        self._rows += [f"{slot},{name},{requests}\n" for name, requests in arrivals.items()]
        self._switches.update(arrivals)
        if now - self._flushed >= _FLUSH_S:
            self._flushed = now
            self._settings, self._round_trips = proxy.settings, dict(proxy.round_trips)
            # Three figures, so that the files are not written anew for every flicker.
            self._learned = {
                each.name: float(f"{each.capacity:.3g}")
                for each in proxy.controllers
                if not each.settings.backlog and each.capacity_from != "file"
            }
            self._measured = all(
                each.measured or not (each.sent or each.settings.backlog) for each in proxy.controllers
            )
            self._flush()

    def close(self) -> None:
        if not self._file.closed:
            self._flush()
            self._file.close()

    def _flush(self) -> None:
        rows, self._rows = "".join(self._rows).encode(), []
        size = self._file.tell()
        try:
            if self._file.write(rows) != len(rows):
                raise OSError("the disk is full")
            self._describe()
        except (OSError, InputError) as error:
            log.error("the recording stops here: %s", error)
            with suppress(OSError):
                self._file.truncate(size)
            self._file.close()

    def _describe(self) -> None:
        settings = self._settings
        described = settings, len(self._switches), self._round_trips, self._learned, self._measured
        if described == self._described or not (self._switches and settings.controllers):
            return
        self._described = described
        costs = _costs_of(self._path)
        rows = [[name, *costs_of(settings, name, self._round_trips)[:-1]] for name in sorted(self._switches)]
        header = ["switch", *(each.name for each in settings.controllers)]
        write_table(costs, header, [[None if cell == math.inf else cell for cell in row] for row in rows])

        def rate(capacity: float | str) -> str:
            return f"{settings.per_second(capacity):.10g}/s"

        local = settings.local
        capacities = [
            f"{self._learned[each.name]:.10g}/s"
            if each.name in self._learned
            else rate(each.capacity or f"{FIRST_GUESS}/s")
            for each in settings.controllers
        ]
        scheduler: dict[str, object] = {"timing": "request", "objective": settings.objective}
        scheduler |= {"timing": "continuous", "proxy": True} if self._measured else {}
        scheduler |= {"max_wait_ms": settings.max_wait_ms} if settings.max_wait_ms else {}
        tables = {
            "network": {"costs": costs.name} | ({"metric": "latency"} if settings.cost_unit else {}),
            "controllers": {"capacity": capacities},
            "switches": {"capacity": rate(local.capacity), "cost": local.cost}
            if local
            else {"devolution": False},
            "traffic": {"file": self._path.name},
            "scheduler": scheduler,
            "run": {"slot_ms": self._slot_ms},
        }
        write_text(scenario_of(self._path), tomli_w.dumps(tables))
