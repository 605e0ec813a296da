"""The keys of [network]."""

from typing import Literal

from driftplane.files.settings import Section
from driftplane.scenario.schema.values import Count
from driftplane.topology.measures import LinkUnit


class NetworkSection(Section):
    """One of topology, file and costs."""

    topology: Literal["fat-tree", "f10", "three-tier", "jellyfish"] | None = None
    ports: int = 24
    seed: Count = 1
    """Picks the Jellyfish instance."""
    file: str | list[str] | None = None
    """A network file, the files of one export, or topohub:GROUP/NAME."""
    format: str | None = None
    """The file's format, where it is not to be found from the content."""
    columns: dict[str, str | int] | None = None
    """For source, target, latency or length: a heading, an attribute, or a column's number from 1."""
    link_unit: LinkUnit | None = None
    """What the numbers on the links are, where the file does not say. rtt is a round trip."""
    metric: Literal["hops", "latency"] = "hops"
    """Latency is one-way, in ms. With a cost table, it says that the costs are such latencies."""
    costs: str | None = None
    """A CSV table with the header switch,<controller>,..."""
