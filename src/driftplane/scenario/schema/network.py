"""The keys of [network]."""

from typing import Literal

from driftplane.files.settings import Section
from driftplane.scenario.schema.values import Count


class NetworkSection(Section):
    """One of topology, file and costs."""

    topology: Literal["fat-tree", "f10", "three-tier", "jellyfish"] | None = None
    ports: int = 24
    seed: Count = 1
    """Picks the Jellyfish instance."""
    file: str | list[str] | None = None
    """A network file, the files of one export, or topohub:GROUP/NAME."""
    metric: Literal["hops", "latency"] = "hops"
    """Latency is one-way, in ms. With a cost table, it says that the costs are such latencies."""
    costs: str | None = None
    """A CSV table with the header switch,<controller>,..."""
