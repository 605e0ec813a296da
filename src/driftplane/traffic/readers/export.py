"""A monitor's export, from the samples that were collected to a series by switch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftplane.errors import InputError
from driftplane.model.arrays import Floats
from driftplane.traffic.readers import headings, samples
from driftplane.traffic.readers.headings import Clue
from driftplane.traffic.readers.samples import Evidence, Samples
from driftplane.traffic.series import Series, check_size
from driftplane.traffic.trace import MOST_IN_A_ROW

_FEWEST_TO_SHOW_A_SUM = 6


def _sum_of_the_rest(table: Floats) -> int | None:
    """The column that is a total, under whatever name."""
    if table.shape[1] < 3 or len(table) < _FEWEST_TO_SHOW_A_SUM:
        return None
    at = int(table.sum(axis=0).argmax())
    if not np.allclose(2 * table[:, at], table.sum(axis=1), rtol=1e-3, atol=0):
        return None
    # Made-up loads of one, two and three times one curve add up too, and so does a pair of copies.
    rest = np.delete(table[:1000], at, axis=1)
    return at if np.linalg.matrix_rank(rest, tol=rest.max() / 20) > 1 else None


@dataclass(frozen=True)
class Export:
    file: str
    format: str
    evidence: Evidence
    names: tuple[str, ...]
    """Of its series, as the file gives them."""
    places: tuple[tuple[str, str], ...]

    def as_series(
        self, columns: dict[str, NDArray[Any]], slotted: bool, said: dict[str, None]
    ) -> Series | None:
        """None for rows of plain counts, which can be replayed as they are. That is then noted in `said`."""
        evidence, file, names = self.evidence, self.file, self.names
        times, values = columns["times"], columns["values"]
        switch = columns.get("switch", np.zeros(len(times), np.int32))
        counted = evidence.whole is not None and not evidence.by_column
        found = Samples.of(switch, times, values, evidence.adds_up or counted)
        if slotted and evidence.stated not in (None, "counts"):
            raise InputError(f"has slots, and reading it as {evidence.stated} needs times", file)
        clue = Clue("counts", "its rows are slots") if slotted else samples.decide(found, evidence, file)
        plain = clue.reading == "counts" and not evidence.by_column and not evidence.unit
        if (
            plain
            and (counted or evidence.stated)
            and values.max() <= MOST_IN_A_ROW
            and not (values % 1).any()
        ):
            said[f"its values are read as counts, because {clue.why}; `values` states otherwise"] = None
            return None
        if found.repeated is not None and not (evidence.adds_up or (counted and plain)):
            whose = f" for {names[found.repeated][:80]!r}" if names else ""
            raise InputError(
                f"has two different values{whose} at one time; keep one metric and one row for each switch "
                "and time, and write times in UTC if the clocks went back",
                file,
            )
        if counted and not plain and not evidence.adds_up:
            found = Samples.of(switch, times, values, False)
        notes, width = list(said), max(len(names), 1)
        if slotted:
            check_size(rows := int(times.max()) + 1, width, file)
            table, interval = np.zeros((rows, width)), evidence.interval
            table[found.time, found.switch] = found.value
        else:
            table, interval = samples.by_interval(found, clue, evidence.interval, width, file, notes)
            notes.insert(0, samples.describe(clue, interval))
        if evidence.unit:
            notes.append(f"it measures {evidence.unit}, not requests, so a scenario must scale it")
        elif clue is samples.FRACTIONS:
            notes.insert(
                1, "it gives no unit, so its values are taken for requests; scale them if they are not"
            )
        table, switches, places = self._by_switch(table, notes)
        if (at := _sum_of_the_rest(table)) is not None:
            notes.append(f"{switches[at][:80]!r} is always the sum of the others, and is left out")
            table = np.delete(table, at, axis=1)
            switches, places = switches[:at] + switches[at + 1 :], places[:at] + places[at + 1 :]
        return Series(
            file, self.format, table, interval, switches, places, tuple(notes), clue.reading, evidence.unit
        )

    def _by_switch(
        self, table: Floats, notes: list[str]
    ) -> tuple[Floats, tuple[str, ...], tuple[tuple[str, str], ...]]:
        """Add up the columns whose headings name one switch."""
        if not self.names:
            return table, (), ()
        if len(metrics := sorted(set(map(headings.metric, self.names)))) > 1:
            cause = f"holds several metrics, such as {metrics[0][:60]!r} and {metrics[1][:60]!r}; export one"
            raise InputError(cause, self.file)
        try:
            names = headings.switch_names(self.names, self.evidence.label, notes)
        except ValueError as error:
            raise InputError(str(error), self.file) from None
        if names == [""]:
            return table, (), ()
        numbering = {name: at for at, name in enumerate(dict.fromkeys(names))}
        codes = np.array([numbering[name] for name in names])
        if len(numbering) < len(names):
            notes.append(f"its {len(names):,} series are added up by switch, which gives {len(numbering):,}")
            summed = np.zeros((len(numbering), len(table)))
            np.add.at(summed, codes, table.T)
            table = np.ascontiguousarray(summed.T)
        return (
            table,
            tuple(numbering),
            tuple(self.places[at] for at in np.unique(codes, return_index=True)[1]),
        )
