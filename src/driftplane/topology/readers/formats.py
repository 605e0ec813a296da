"""The table of network formats. Where two recognise a file, the first reads it."""

from collections.abc import Callable, Iterable

from driftplane.files.formats import Foreign, Format, Sample, Stated, Test, sign
from driftplane.topology.readers import (
    datasets,
    dot,
    edge_list,
    exports,
    faucet,
    graphs,
    labs,
    matrix,
    mininet,
    node_link,
    onos,
    sndlib,
)
from driftplane.topology.readers.assembly import Record
from driftplane.topology.readers.documents import is_plain, xml_of
from driftplane.topology.readers.latencies import ROLES as MEASURED

Reader = Callable[[Sample, Stated], Iterable[Record]]


def _text_with(pattern: str) -> Test:
    return lambda sample: is_plain(sample) and sample.has(pattern)


def _row(
    key: str,
    name: str,
    test: Test,
    read: Reader,
    summary: str,
    roles: tuple[str, ...] = (),
    by_shape: bool = False,
) -> Format[Reader]:
    return Format(key, name, "topology", summary, test, read, roles, by_shape)


FORMATS = (
    _row(
        "graphml",
        "GraphML",
        lambda sample: xml_of(sample).tag == "graphml",
        graphs.graphml_records,
        "nodes and edges, with their defaults. Groups and hyperedges are left out",
        MEASURED,
    ),
    _row(
        "dot",
        "DOT",
        _text_with(dot.SIGN),
        dot.records,
        "one graph, with its subgraphs and defaults. Ports and invisible edges are left out",
        MEASURED,
    ),
    _row(
        "faucet",
        "Faucet",
        _text_with(r"""^[ \t]*+["']?(?:dps|include|include-optional)["']?[ \t]*+:(?:\s|$)"""),
        faucet.faucet_records,
        "`dps` and their `stack` links. `include` is followed within the file's own folder",
    ),
    _row(
        "containerlab",
        "containerlab",
        labs.is_containerlab,
        labs.containerlab_records,
        "`nodes`, and `links` in the brief or the extended form",
    ),
    _row("sndlib", "SNDlib", sndlib.recognises, sndlib.records, "native or XML, with its demands"),
    _row(
        "gml",
        "GML",
        _text_with(r"(?<!\S)graph\s*+\["),
        graphs.gml_records,
        "nodes and edges, as the Topology Zoo, NetworkX and yEd write them",
        MEASURED,
    ),
    _row(
        "repetita",
        "REPETITA",
        _text_with(datasets.REPETITA_SIGN),
        datasets.repetita_records,
        "a `.graph` file's nodes, coordinates, edges and delays",
    ),
    _row(
        "rocketfuel",
        "Rocketfuel",
        datasets.is_rocketfuel,
        datasets.rocketfuel_records,
        "a `.cch` map, without the routers of other networks; `latencies.intra`; `weights.intra`",
    ),
    _row(
        "inet",
        "Inet",
        datasets.is_inet,
        datasets.inet_records,
        "the counts of nodes and links, then the nodes, then the links",
    ),
    _row(
        "mininet",
        "Mininet",
        _text_with(r"^[ \t]*+\S++[ \t]++(?:lo:|[^\s:]+-eth\d++:)"),
        mininet.records,
        "the output of `net`. The switches are the nodes that list `lo:`",
    ),
    _row(
        "gns3",
        "GNS3",
        labs.is_gns3,
        labs.gns3_records,
        "a `.gns3` project, with its delay filters. Suspended links are left out",
    ),
    _row(
        "p4",
        "P4",
        labs.is_p4,
        labs.p4_records,
        "the tutorials' `topology.json` and P4-Utils' `p4app.json`, with their delays",
    ),
    _row(
        "opendaylight",
        "OpenDaylight",
        exports.is_opendaylight,
        exports.opendaylight_records,
        "`network-topology` as JSON or XML: its `flow` topologies, or all of them if it has none",
    ),
    _row(
        "ryu",
        "Ryu",
        exports.is_ryu,
        exports.ryu_records,
        "`/v1.0/topology/switches` and `/links`, apart or in one file; `/stats/switches`",
    ),
    _row(
        "floodlight",
        "Floodlight",
        exports.is_floodlight,
        exports.floodlight_records,
        "`/wm/topology/links/json`, with its latencies, and the list of switches",
    ),
    _row(
        "node-link",
        "node-link JSON",
        node_link.recognises,
        node_link.records,
        "NetworkX's node-link and adjacency forms, D3's, Cytoscape's (nested or one list) and topohub's",
        edge_list.ROLES,
    ),
    _row(
        "onos",
        "ONOS",
        onos.recognises,
        onos.records,
        "`/onos/v1/devices` and `/links`; the console's `devices` and `links`, with or without `-j`; a network "
        "configuration. Inactive links are left out, and unavailable devices are kept",
    ),
    _row(
        "edge-list",
        "edge list",
        edge_list.has_header,
        edge_list.records,
        "a link a row, as a table or a JSON list",
        edge_list.ROLES,
    ),
    _row(
        "matrix",
        "matrix",
        matrix.recognises,
        matrix.records,
        "a row and a column for each node, of ones and zeros or of latencies",
        by_shape=True,
    ),
    _row(
        "edge-list", "edge list", edge_list.has_shape, edge_list.records, "", edge_list.ROLES, by_shape=True
    ),
)

FOREIGN = (
    Foreign(sign(r"^\*vertices\s++\d"), "is a Pajek file; save it as GraphML or GML"),
    Foreign(sign(r"^\S+-eth\d++<->"), "is the output of Mininet's links; give that of net"),
    Foreign(sign(r"<gexf\b"), "is GEXF, not GraphML; save it as GraphML or GML"),
    Foreign(
        sign(r"^Topology: \( *\d+ Nodes"), "is a BRITE file; save its Edges section as source,target,delay_ms"
    ),
    Foreign(sign(r"^DEMANDS \d+\s+label\s"), "holds REPETITA's demands; the network is in the .graph file"),
    Foreign(sign(r"^(?:from|import) mininet\b"), "is a Mininet script; run it, and give the output of net"),
)
