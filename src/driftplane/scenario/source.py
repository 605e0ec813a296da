"""A scenario's checked settings, with the means to turn values into arrays and to say where one is wrong."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from driftplane.errors import InputError, suggest
from driftplane.files.settings import Document, Key
from driftplane.files.text import composed
from driftplane.model.arrays import Floats
from driftplane.model.rates import MOST_PER_SLOT, per_slot
from driftplane.scenario.schema import ScenarioFile

if TYPE_CHECKING:
    from driftplane.topology.network import Network


def as_list(files: str | list[str]) -> list[str]:
    return [files] if isinstance(files, str) else files


class Source:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.settings = document.check(ScenarioFile)
        self.error = document.error

    def path(self, written: str) -> Path:
        return Path(self.document.file or "x").parent / Path(written).expanduser()

    def network(self) -> "Network":
        from driftplane.topology.readers import read_network

        keys = self.settings.network
        paths = [
            name if name.startswith("topohub:") else self.path(name) for name in as_list(keys.file or [])
        ]
        with self.at("network.file"):
            return read_network(paths, format=keys.format, columns=keys.columns, link_unit=keys.link_unit)

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Blame this key for errors that name no file of their own."""
        try:
            yield
        except InputError as error:
            if error.file is not None and Path(error.file).exists():
                raise
            raise self.error(key, str(error)) from None

    def refuse(self, section: str, keys: Sequence[str], cause: str) -> None:
        """Refuse keys that would silently have no effect."""
        table = getattr(self.settings, section)
        for key in keys:
            if getattr(table, key) != type(table).model_fields[key].get_default(call_default_factory=True):
                raise self.error(f"{section}.{key}", cause)

    def each(self, key: str, values: float | list[float], count: int, what: str) -> Floats:
        if isinstance(values, list) and len(values) != count:
            raise self.error(key, f"lists {len(values)} values, but there are {count} {what}")
        return np.full(count, values, np.float64)

    def rates(self, key: str, written: float | str | list[float | str], count: int, what: str) -> Floats:
        slot_ms = self.settings.run.slot_ms
        if isinstance(written, list):
            return self.bounded(key, self.each(key, [per_slot(one, slot_ms) for one in written], count, what))
        return self.bounded(key, self.each(key, per_slot(written, slot_ms), count, what))

    def bounded(self, key: str, rates: Floats) -> Floats:
        if rates.max() > MOST_PER_SLOT:
            raise self.error(key, f"comes to {rates.max():.3g} a slot; the limit is {MOST_PER_SLOT:,.0f}")
        return rates

    def switches(self, key: Key | str, names: Sequence[str], switches: Sequence[str]) -> list[int]:
        index = {composed(name): position for position, name in enumerate(switches)}
        for name in names:
            if composed(name) not in index:
                raise self.error(key, f"there is no switch {name!r}{suggest(name, switches)}")
        return [index[composed(name)] for name in names]
