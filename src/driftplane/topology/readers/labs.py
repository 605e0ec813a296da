"""What emulated labs are built from: containerlab's topologies, GNS3's projects and P4's topology.json."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.topology.readers.assembly import Record, edge, node, note, some
from driftplane.topology.readers.documents import Walk, is_plain, json_of, parse_yaml, text_of

# Containerlab's kind "linux" is any container, so only its image or its name tells a router from a host.
_FORWARDS = re.compile(r"frr|quagga|bird|bgp|ovs|switch|router|bmv2|p4|vyos|sonic|cumulus|leaf|spine", re.I)
_SERVES = re.compile(r"client|host|server|multitool|^(?:pc|h|srv)[-_]?\d", re.I)
_OUTSIDE_THE_LAB = ("host", "mgmt-net", "macvlan")
_GNS3_HOSTS = ("vpcs", "vpcsdevice", "traceng", "cloud", "nat", "host")


def _without(hosts: Collection[str], nodes: list[Record], links: list[Record]) -> Iterator[Record]:
    """A lab of hosts alone keeps them."""
    hosts = hosts if len(hosts) < len(nodes) else ()
    yield from (each for each in nodes if each[1]["id"] not in hosts)
    yield from (each for each in links if each[1]["source"] not in hosts and each[1]["target"] not in hosts)
    if names := [each.get("label") or each["id"] for _, each in nodes if each["id"] in hosts]:
        yield note(f"hosts are left out ({len(names):,}): {some(names)}")


def _passing_through(links: list[Record]) -> set[str]:
    """The nodes with more than one neighbour."""
    neighbours: dict[str, set[str]] = {}
    for _, link in links:
        neighbours.setdefault(link["source"], set()).add(link["target"])
        neighbours.setdefault(link["target"], set()).add(link["source"])
    return {name for name, others in neighbours.items() if len(others) > 1}


def is_containerlab(sample: Sample) -> bool:
    return is_plain(sample) and sample.has(r"^topology[ \t]*+:") and sample.has(r"^[ \t]++nodes[ \t]*+:")


def containerlab_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    path, text = Path(sample.path), text_of(sample)
    if re.search(r"\{\{-?\s*+(?:range|if|end)\b", text):
        raise InputError(
            "is a template of a containerlab topology; give the file that it is rendered to", path
        )
    table = Walk(path).table
    topology = table(table(parse_yaml(text, path))["topology"])
    groups, kinds, defaults = (table(topology.get(key)) for key in ("groups", "kinds", "defaults"))
    containers = {}
    for name, written in table(topology["nodes"]).items():
        own = table(written)
        own = table(groups.get(own.get("group", ""))) | own
        settings = defaults | table(kinds.get((defaults | own).get("kind", ""))) | own
        described = f"{name} {settings.get('image', '')}"
        plain = settings.get("kind") in ("linux", "host", "ext-container") and not _FORWARDS.search(described)
        containers[name] = described if plain else None
    links = []
    for link in topology.get("links") or ():
        # A link with one endpoint leads out of the lab.
        points = table(link).get("endpoints", ())
        names = [each.partition(":")[0] if isinstance(each, str) else each["node"] for each in points]
        if len(names) > 1 and not any(each in _OUTSIDE_THE_LAB and each not in containers for each in names):
            source, target = names
            links.append(edge(source, target, table(table(link).get("vars"))))
    inner = _passing_through(links)
    plain_ones = {name: described for name, described in containers.items() if described}
    hosts = {name for name, described in plain_ones.items() if _SERVES.search(described)}
    if len(plain_ones) < len(containers):
        hosts |= plain_ones.keys() - inner
    return _without(hosts, list(map(node, containers)), links)


def is_gns3(sample: Sample) -> bool:
    document = json_of(sample)
    if not isinstance(document, dict) or not isinstance(document.get("topology"), dict):
        return False
    nodes = document["topology"].get("nodes")
    first = nodes[0] if isinstance(nodes, list) and nodes and isinstance(nodes[0], dict) else {}
    return ("node_type" in first and "node_id" in first) or (
        document.get("type") == "topology" and ("revision" in document or "resources_type" in document)
    )


def gns3_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    topology = json_of(sample)["topology"]
    nodes, ends_only, links = [], set(), []
    for each in topology.get("nodes", ()):
        # Before version 2, a project kept these under other keys.
        key = str(each["node_id"] if "node_id" in each else each["id"])
        label = each.get("name") or each.get("properties", {}).get("name")
        down = each.get("y")
        nodes.append(node(key, label=label, **{"page x": each.get("x"), "page y": down and -down}))
        if str(each.get("node_type", each.get("type"))).casefold() in _GNS3_HOSTS:
            ends_only.add(key)
    for link in topology.get("links", ()):
        if "nodes" in link:
            ends = [each["node_id"] for each in link["nodes"]]
        else:
            ends = [link["source_node_id"], link["destination_node_id"]]
        if link.get("suspend"):
            yield note("suspended links are left out")
        elif ends:
            source, target = ends
            # The filter is a latency and a jitter.
            delay, *_ = (link.get("filters") or {}).get("delay") or [0]
            links.append(edge(source, target, {"delay ms": delay}))
    yield from _without(ends_only - _passing_through(links), nodes, links)


def _p4_topology(sample: Sample) -> Any:
    """P4-Utils keeps it inside p4app.json."""
    document = json_of(sample)
    for each in (document, document.get("topology")) if isinstance(document, dict) else ():
        if isinstance(each, dict) and "switches" in each and isinstance(links := each.get("links"), list):
            return (
                each if all(isinstance(link, list) for link in links) and (links or "hosts" in each) else None
            )
    return None


def is_p4(sample: Sample) -> bool:
    return _p4_topology(sample) is not None


def p4_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    topology = _p4_topology(sample)
    switches = dict.fromkeys([*topology["switches"], *topology.get("routers", ())])
    hosts = set(topology.get("hosts", ()))
    usual = topology.get("default", {}).get("delay", topology.get("default_delay", 0))
    yield from map(node, switches)
    for first, second, *rest in topology["links"]:
        # An end may name its port, as in s1-p2.
        ends = [end if end in switches else re.sub(r"-(?:p|eth)?\d+$", "", end) for end in (first, second)]
        # The tutorials give a latency and a bandwidth, and P4-Utils a table of options.
        delay = usual if not rest else rest[0].get("delay", usual) if isinstance(rest[0], dict) else rest[0]
        if hosts.isdisjoint(ends):
            yield edge(ends[0], ends[1], {"delay ms": delay or 0})
