"""Corrects backlogs from the controllers' own Prometheus counters."""

import asyncio
import logging
import math
import time
import urllib.request
from http.client import HTTPException
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from driftplane.proxy.peers import RemoteController

log = logging.getLogger(__name__)

_EVERY_S = 0.5
_MOST_BYTES = 32 * 2**20


def open_directly(url: str, timeout: float) -> Any:
    """Never through an HTTP proxy that the environment names."""
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=timeout)


def read_counter(url: str, name: str) -> float:
    """The sum over all its labels."""
    with open_directly(url, timeout=2) as page:
        lines = page.read(_MOST_BYTES).decode(errors="replace").splitlines()
    families = text_string_to_metric_families("\n".join(line for line in lines if line.startswith(name)))
    values = [sample.value for family in families for sample in family.samples if sample.name == name]
    if not values or not math.isfinite(sum(values)):
        raise ValueError(f"it has no counter {name}")
    return float(sum(values))


async def follow_counter(controller: RemoteController) -> None:
    working = True
    while True:
        await asyncio.sleep(_EVERY_S)
        settings, offered = controller.settings, float(controller.gauge.offered)
        if not (settings.counter_url and controller.links):
            continue
        try:
            handled = await asyncio.to_thread(read_counter, settings.counter_url, settings.counter)
        except (OSError, HTTPException, ValueError, IndexError) as error:
            if working:
                log.warning(
                    "estimating the backlog of %r, as its counter is unreadable: %s", settings.name, error
                )
            working = False
        else:
            working = True
            controller.counted(handled, offered, time.monotonic())
