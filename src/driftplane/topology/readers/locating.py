"""Where a network's nodes are: coordinates as files write them, and estimates for those that are missing."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats, Ints

AXES = (("longitude", "lon", "lng", "long"), ("latitude", "lat"))

_ABSENT = ("", "none", "null", "na", "n/a", "-", "?")
_MOST_SOLVED_EXACTLY = 3000


class Places(NamedTuple):
    coordinates: Floats | None
    drawing: Floats | None
    notes: list[str]
    guessed: tuple[int, ...] = ()


def _number(value: object) -> float:
    text = str(value).strip().casefold()
    return math.nan if text in _ABSENT else float(text.replace(",", ".").replace("\u2212", "-"))


def _read(
    nodes: Sequence[Mapping[str, Any]], axes: Sequence[Sequence[str]], names: Sequence[str], path: Path
) -> Floats:
    places = np.full((len(nodes), 2), np.nan)
    for position, each in enumerate(nodes):
        for column, keys in enumerate(axes):
            if (key := next(filter(each.__contains__, keys), None)) is not None:
                try:
                    places[position, column] = _number(each[key])
                except ValueError:
                    cause = f"its coordinates are not numbers (got {each[key]!r:.40})"
                    raise InputError(cause, path, f"node {names[position]!r}") from None
    return places


def locate(nodes: Sequence[Mapping[str, Any]], names: Sequence[str], links: Ints, path: Path) -> Places:
    """From each node's longitude and latitude, or else its `page x` and `page y`."""
    places = _read(nodes, AXES, names, path)
    missing = np.isnan(places).any(axis=1)
    if missing.all():
        drawing = _read(nodes, [["page x"], ["page y"]], names, path)
        return Places(None, drawing if np.isfinite(drawing).all() else None, [])
    if (beyond := (np.abs(places) > [360, 90]).any(axis=1)).any():
        name = names[int(beyond.argmax())]
        return Places(None, None, [f"the coordinates of {name!r} are not on the globe, so none are used"])
    at_zero = (places == 0).all(axis=1)
    if len(nodes) > 1 and (at_zero | missing).all():
        return Places(None, None, ["every coordinate is 0, so none are used"])
    notes = []
    # Exporters write 0,0 for "unknown". It is open sea, so only a made-up network has other nodes near it.
    if at_zero.any() and not (np.abs(places[~at_zero]) < 3).all(axis=1).any():
        notes.append(
            f"the position 0,0 of {names[int(at_zero.argmax())]!r} is taken to mean that it has none"
        )
        missing |= at_zero
        places[at_zero] = np.nan
    if missing.any():
        notes.append(
            f"{missing.sum()} nodes have no coordinates and were put among their neighbours, or else at the centre"
            if missing.sum() > 1
            else "1 node has no coordinates and was put among its neighbours, or else at the centre"
        )
        _estimate(places, links)
    return Places(places, None, notes, tuple(np.flatnonzero(missing).tolist()))


def _estimate(coordinates: Floats, links: Ints) -> None:
    """Each missing position is the mean of its neighbours', on the sphere so that the date line is no edge."""
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.csgraph import laplacian
    from scipy.sparse.linalg import cg, spsolve

    missing = np.isnan(coordinates).any(axis=1)
    lon, lat = np.radians(coordinates[~missing]).T
    known = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    adjacent = coo_array((np.ones(len(links)), links.T), shape=(len(coordinates),) * 2)
    rows = laplacian(adjacent + adjacent.T).tocsr()[missing]
    # A faint pull to the centre places nodes that have no located neighbour at any distance.
    system = rows[:, missing] + 1e-9 * eye_array(missing.sum())
    centre = known.mean(axis=0)
    pull = 1e-9 * centre - rows[:, ~missing] @ known
    if len(pull) <= _MOST_SOLVED_EXACTLY:
        x, y, z = spsolve(system.tocsc(), pull).reshape(-1, 3).T
    else:
        # Factorising a large, well-connected network takes cubic time.
        x, y, z = (
            cg(system, side, np.full(len(side), start), rtol=1e-10, maxiter=1000)[0]
            for side, start in zip(pull.T, centre, strict=True)
        )
    coordinates[missing] = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
