"""The networks that come with the topohub package."""

from pathlib import Path

import numpy as np
import topohub

from driftplane.errors import InputError, suggest
from driftplane.topology.network import Network, distinct_links, looks_geographic, unique_names
from driftplane.topology.readers.assembly import demands_at_nodes


def hub_names() -> list[str]:
    folder = Path(topohub.__file__).parent / "data"
    return sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json"))


def read_hub(name: str) -> Network:
    known = hub_names()
    key = next((each for each in known if each.casefold() == name.casefold()), None)
    if key is None:
        raise InputError(f"topohub has no network {name!r}{suggest(name, known)}")
    document = topohub.get(key)
    ids = [node["id"] for node in document["nodes"]]
    index = {node: position for position, node in enumerate(ids)}
    places = np.array([node["pos"] for node in document["nodes"]], np.float64)
    # Synthetic networks, and some of SNDlib's, give positions on a page.
    on_a_map = not key.startswith("gabriel/") and looks_geographic(places)
    demands = (
        (index[source], index[target], amount)
        for source, targets in document["graph"]["demands"].items()
        for target, amount in targets.items()
    )
    return Network(
        name=key.rpartition("/")[2],
        nodes=unique_names(ids, [node.get("name") for node in document["nodes"]]),
        links=distinct_links((index[edge["source"]], index[edge["target"]]) for edge in document["edges"]),
        format="topohub",
        coordinates=places if on_a_map else None,
        demands=demands_at_nodes(len(ids), demands),
        drawing=places,
    )
