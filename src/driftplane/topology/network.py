"""A network of switches, and the distances across it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from driftplane.errors import InputError, suggest
from driftplane.files.text import composed
from driftplane.model.arrays import Floats, Ints
from driftplane.topology.measures import KM_PER_MS

EARTH_RADIUS_KM = 6371.0
_MOST_LAID_OUT = 800


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    nodes: tuple[str, ...]
    links: Ints
    """Distinct unordered pairs of node indices."""
    format: str
    coordinates: Floats | None = None
    """Longitude and latitude, in degrees."""
    demands: Floats | None = None
    """Each node's measured traffic, in the source's own unit."""
    notes: tuple[str, ...] = ()
    drawing: Floats | None = None
    """Where to draw the nodes of a network that is not on a map."""
    aliases: Mapping[str, int] = field(default_factory=dict)
    """Other names that the file gives to nodes, and their datapath ids."""
    link_ms: Floats | None = None
    """Each link's one-way latency, or not a number where the file gives none. It goes before coordinates."""
    guessed: tuple[int, ...] = ()
    """The nodes whose latencies rest on a position that the file does not give."""
    end_to_end: bool = False
    """The links are measured paths, so a way round through a third node is not to be had."""

    @property
    def has_latency(self) -> bool:
        return self.coordinates is not None or (self.link_ms is not None and not np.isnan(self.link_ms).any())

    def _graph(self, weights: Floats) -> Any:
        from scipy.sparse import csr_array

        ends = self.links.astype(np.int32)
        return csr_array((weights, (ends[:, 0], ends[:, 1])), shape=(len(self.nodes),) * 2)

    @cached_property
    def parts(self) -> Ints:
        """The number of each node's connected part."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(
            connected_components(self._graph(np.ones(len(self.links))), directed=False)[1], np.int64
        )

    @property
    def components(self) -> int:
        return int(self.parts.max(initial=-1)) + 1

    def latencies(self) -> Floats:
        measured = np.full(len(self.links), np.nan) if self.link_ms is None else self.link_ms
        if self.coordinates is not None:
            return np.where(np.isnan(measured), straight_ms(self.coordinates, self.links), measured)
        if self.link_ms is None:
            raise InputError(
                f"{self.name} has no link latencies or lengths and no geographic coordinates, so only hops can be "
                "measured; if its links' weights are latencies or lengths, state link_unit"
            )
        if np.isnan(measured).any():
            source, target = (self.nodes[end] for end in self.links[np.isnan(measured).argmax()])
            raise InputError(f"the link from {source!r} to {target!r} has no latency or length of 0 or more")
        return measured

    def distances(self, metric: str, sources: Sequence[int] | None = None) -> Floats:
        """Shortest paths from each source to every node, in hops or one-way ms. Infinite where there is none."""
        from scipy.sparse.csgraph import dijkstra

        if metric not in ("hops", "latency"):
            raise InputError(f"the metric should be hops or latency (got {metric!r})")
        weights = self.latencies() if metric == "latency" else np.ones(len(self.links))
        found: Floats = dijkstra(self._graph(weights), directed=False, indices=sources)
        if self.end_to_end and metric == "latency":
            direct = self._graph(weights).toarray()
            direct = (direct + direct.T)[slice(None) if sources is None else list(sources)]
            return np.where(direct > 0, direct, found)
        return found

    def find(self, name: str) -> int:
        if name in self.nodes:
            return self.nodes.index(name)
        folded = composed(name).strip().casefold()
        alike = [at for at, node in enumerate(self.nodes) if composed(node).casefold() == folded]
        if len(alike) == 1:
            return alike[0]
        if sharing := [node for node in self.nodes if node.startswith(f"{name}#")]:
            raise InputError(
                f"{len(sharing)} nodes are called {name!r}; choose from {', '.join(sharing[:16])}"
            )
        for alias, node in self.aliases.items():
            if composed(alias) == composed(name):
                return node
        raise InputError(f"there is no node {name!r}{suggest(name, [*self.nodes, *self.aliases])}")

    def positions(self) -> Floats:
        if self.coordinates is not None:
            flattened: Floats = self.coordinates * [np.cos(np.radians(self.coordinates[:, 1].mean())), 1]
            return flattened
        if self.drawing is not None:
            return self.drawing
        return self._spread_by_hops() if 3 < len(self.nodes) <= _MOST_LAID_OUT else circle(len(self.nodes))

    def _spread_by_hops(self) -> Floats:
        """Stress majorization, which makes distances on the page follow hops."""
        hops = self.distances("hops")
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
        at = circle(len(hops)) @ [1, 1j]
        for _ in range(150):
            apart = at[:, None] - at
            at = (hops * apart / np.maximum(np.abs(apart), 1e-9)).mean(axis=1)
        return np.column_stack([at.real, at.imag])


def straight_ms(coordinates: Floats, links: Ints) -> Floats:
    """Each link's one-way latency in fibre along the great circle."""
    (lon1, lat1), (lon2, lat2) = np.radians(coordinates[links]).transpose(1, 2, 0)
    half_chord = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    latencies: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(half_chord, 1))) / KM_PER_MS
    return latencies


def looks_geographic(places: Floats) -> bool:
    """For sources that do not say. Positions on a page are out of range, or on a grid of whole numbers."""
    return bool((np.abs(places) <= [180, 90]).all() and (len(places) < 3 or (places % 1).any()))


def circle(count: int) -> Floats:
    angle = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angle), np.sin(angle)])


def distinct_links(pairs: Iterable[Sequence[int]] | Ints) -> Ints:
    links = np.sort(
        np.array(pairs if isinstance(pairs, np.ndarray) else list(pairs), np.int64).reshape(-1, 2), axis=1
    )
    return np.unique(links[links[:, 0] != links[:, 1]], axis=0)


def unique_names(ids: Sequence[object], labels: Sequence[object]) -> tuple[str, ...]:
    """A node is called by its label, with its id added where the label is shared."""
    names = [str(key if label in (None, "") else label) for key, label in zip(ids, labels, strict=True)]
    while len(uses := Counter(map(composed, names))) < len(names):
        names = [
            f"{name}#{key}" if uses[composed(name)] > 1 else name
            for key, name in zip(ids, names, strict=True)
        ]
    return tuple(names)
