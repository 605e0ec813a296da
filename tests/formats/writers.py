"""One network, and one stream of requests, written in each format."""

import json
from datetime import UTC, datetime

import networkx as nx
from hypothesis import strategies as st

NAMES = ["ash", "elm", "oak", "yew", "fir", "box", "bay", "fig", "gum", "tea"]


@st.composite
def graphs(draw):
    """Connected, with each link's latency in ms, and never a full mesh."""
    names = draw(st.permutations(NAMES))[: draw(st.integers(5, 10))]
    graph = nx.Graph()
    pairs = [(name, names[draw(st.integers(0, at))]) for at, name in enumerate(names[1:])]
    pairs += draw(st.lists(st.permutations(names).map(lambda each: each[:2]), max_size=4))
    for a, b in pairs:
        graph.add_edge(a, b, latency_ms=draw(st.integers(2, 90)))
    return graph


def links(graph):
    return list(graph.edges(data="latency_ms"))


def both_ways(graph):
    return [*links(graph), *((b, a, ms) for a, b, ms in links(graph))]


def numbered(graph):
    return nx.convert_node_labels_to_integers(graph)


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def entries(graph, a):
    return [str(graph[a].get(b, {}).get("latency_ms", 0)) for b in graph]


def cytoscape(graph):
    edges = [{"data": {"source": a, "target": b, "latency_ms": ms}} for a, b, ms in links(graph)]
    return json.dumps([*({"data": {"id": name}} for name in graph), *edges])


def gns3(graph):
    nodes = [{"node_id": f"id-{name}", "name": name, "node_type": "ethernet_switch"} for name in graph]
    wires = [
        {"nodes": [{"node_id": f"id-{a}"}, {"node_id": f"id-{b}"}], "filters": {"delay": [ms, 1]}}
        for a, b, ms in links(graph)
    ]
    return json.dumps({"topology": {"nodes": nodes, "links": wires}})


def opendaylight(graph):
    wires = [{"source": {"source-node": a}, "destination": {"dest-node": b}} for a, b in graph.edges]
    topology = {"topology-id": "flow:1", "node": [{"node-id": name} for name in graph], "link": wires}
    return json.dumps({"network-topology": {"topology": [topology]}})


def faucet(graph):
    ports = {a: {at: {"stack": {"dp": b}} for at, b in enumerate(graph[a])} for a in graph}
    return lines("dps:", (f"  {name}: {json.dumps({'interfaces': ports[name]})}" for name in graph))


# For each way of writing: the format's key, whether it carries latencies, and the writer.
NETWORKS = {
    "graphml": ("graphml", True, lambda g: lines(nx.generate_graphml(g))),
    "gml": ("gml", True, lambda g: lines(nx.generate_gml(g))),
    "node-link": ("node-link", True, lambda g: json.dumps(nx.node_link_data(g, edges="links"))),
    "adjacency": ("node-link", True, lambda g: json.dumps(nx.adjacency_data(g))),
    "cytoscape": ("node-link", True, cytoscape),
    "dot": (
        "dot",
        True,
        lambda g: lines("graph {", (f'{a} -- {b} [delay="{ms}ms"]' for a, b, ms in links(g)), "}"),
    ),
    "headed": (
        "edge-list",
        True,
        lambda g: lines("source,target,latency_ms", (f"{a},{b},{ms}" for a, b, ms in links(g))),
    ),
    "round trips": (
        "edge-list",
        True,
        lambda g: lines("RTT (us);From;To", (f"{ms * 2000};{a};{b}" for a, b, ms in links(g))),
    ),
    "networkx": ("edge-list", True, lambda g: lines(nx.generate_edgelist(g))),
    "bare": ("edge-list", False, lambda g: lines(f"{a} {b}" for a, b in g.edges)),
    "numbers": ("edge-list", False, lambda g: lines(f"{a} {b} {ms}" for a, b, ms in links(numbered(g)))),
    "json list": (
        "edge-list",
        True,
        lambda g: json.dumps([{"src": a, "dst": b, "km": 200 * ms} for a, b, ms in links(g)]),
    ),
    "labelled": (
        "matrix",
        True,
        lambda g: lines(",".join(["", *g]), (",".join([a, *entries(g, a)]) for a in g)),
    ),
    "unlabelled": ("matrix", True, lambda g: lines(" ".join(entries(g, a)) for a in g)),
    "json matrix": ("matrix", False, lambda g: json.dumps([[int(b in g[a]) for b in g] for a in g])),
    "intra": ("rocketfuel", True, lambda g: lines(f"{a},+X1 {b},+X1 {ms}" for a, b, ms in both_ways(g))),
    "cch": (
        "rocketfuel",
        False,
        lambda g: lines(
            f"{a} @A,+B + bb\t({len(near)}) -> {' '.join(f'<{b}>' for b in near)}  =r{a}.example r0"
            for a, near in numbered(g).adjacency()
        ),
    ),
    "repetita": (
        "repetita",
        True,
        lambda g: lines(
            f"NODES {len(g)}",
            "label x y",
            (f"{name} 0 0" for name in g),
            "",
            f"EDGES {2 * len(g.edges)}",
            "label src dest weight bw delay",
            (
                f"e {a} {b} 1 9 {ms * 1000 + at % 2 / 1e9}"
                for at, (a, b, ms) in enumerate(both_ways(numbered(g)))
            ),
        ),
    ),
    "inet": (
        "inet",
        False,
        lambda g: lines(
            f"{len(g)} {len(g.edges)}",
            (f"{at}\t{at * 7}\t5" for at in range(len(g))),
            (f"{a}\t{b}\t{ms}" for a, b, ms in links(numbered(g))),
        ),
    ),
    "sndlib": (
        "sndlib",
        False,
        lambda g: lines("NODES (", g, ")", "LINKS (", (f"L ( {a} {b} ) 0" for a, b in g.edges), ")"),
    ),
    "mininet": (
        "mininet",
        False,
        lambda g: lines(
            f"{a} lo:  " + " ".join(f"{a}-eth{at}:{b}-eth1" for at, b in enumerate(g[a])) for a in g
        ),
    ),
    "containerlab": (
        "containerlab",
        False,
        lambda g: lines(
            "topology:",
            "  nodes:",
            (f"    {name}: {{kind: srl}}" for name in g),
            "  links:",
            (f"    - endpoints: ['{a}:e1', '{b}:e1']" for a, b in g.edges),
        ),
    ),
    "gns3": ("gns3", True, gns3),
    "p4": (
        "p4",
        True,
        lambda g: json.dumps(
            {
                "hosts": {},
                "switches": {name: {} for name in g},
                "links": [[f"{a}-p1", b, ms] for a, b, ms in links(g)],
            }
        ),
    ),
    "floodlight": (
        "floodlight",
        True,
        lambda g: json.dumps([{"src-switch": a, "dst-switch": b, "latency": ms} for a, b, ms in links(g)]),
    ),
    "onos": (
        "onos",
        True,
        lambda g: json.dumps(
            {"links": {f"of:{a}/1-of:{b}/1": {"basic": {"latency": ms * 10**6}} for a, b, ms in links(g)}}
        ),
    ),
    "ryu": (
        "ryu",
        False,
        lambda g: json.dumps([{"src": {"dpid": a}, "dst": {"dpid": b}} for a, b in g.edges]),
    ),
    "opendaylight": ("opendaylight", False, opendaylight),
    "faucet": ("faucet", False, faucet),
}

# A gap in ms, a switch and a count.
requests = st.lists(
    st.tuples(st.integers(1, 900), st.integers(1, 4), st.integers(1, 500)), min_size=8, max_size=30
)


def timed(rows):
    now = 1738573200.0
    for gap, switch, count in rows:
        now += gap / 1000
        yield round(now, 3), switch, count


def date(time):
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]


TRACES = {
    "requests": lambda rows: lines("time,switch", (f"{t},s{s}" for t, s, _ in timed(rows))),
    "bare": lambda rows: lines(f"{t:.3f} s{s}" for t, s, _ in timed(rows)),
    "dated": lambda rows: lines(f"{date(t)},s{s}" for t, s, _ in timed(rows)),
    "slots": lambda rows: lines(
        "slot,switch,requests", (f"{at},{s},{n}" for at, (_, s, n) in enumerate(rows))
    ),
    "bare slots": lambda rows: lines(f"{at},s{s},{n}" for at, (_, s, n) in enumerate(rows)),
    "flows": lambda rows: lines(
        "time,src,dst", (f"{t},10.0.0.{s},10.0.1.{n % 9}" for t, s, n in timed(rows))
    ),
    "wide": lambda rows: lines(
        "Time,ash,elm", (f"{date(1738573200 + 15 * at)},{a},{b}" for at, (a, _, b) in enumerate(rows))
    ),
    "zeek": lambda rows: lines(
        "#path\tconn",
        "#fields\tts\tid.orig_h\tid.resp_h",
        (f"{t}\t10.0.0.{s}\t10.0.1.{n % 9}" for t, s, n in timed(rows)),
    ),
    "zeek json": lambda rows: lines(
        json.dumps({"ts": t, "id.orig_h": f"10.0.0.{s}", "id.resp_h": "10.0.1.1", "conn_state": "SF"})
        for t, s, _ in timed(rows)
    ),
    "nfdump": lambda rows: lines(
        "ts,td,sa,da,ipkt", (f"{date(t)},1,10.0.0.{s},10.0.1.1,{n}" for t, s, n in timed(rows))
    ),
    "nfdump json": lambda rows: json.dumps(
        [
            {
                "type": "FLOW",
                "first": date(t).replace(" ", "T"),
                "src4_addr": f"10.0.0.{s}",
                "dst4_addr": "10.0.1.1",
            }
            for t, s, _ in timed(rows)
        ]
    ),
    "vpc": lambda rows: lines(
        f"2 123456789010 eni-1 10.0.0.{s} 10.0.1.1 {n} 22 6 20 4249 {t:.0f} {t + 60:.0f} ACCEPT OK"
        for t, s, n in timed(rows)
    ),
    "prometheus": lambda rows: json.dumps(
        {
            "status": "success",
            "data": {
                "resultType": "matrix",
                "result": [
                    {
                        "metric": {"dpid": "1"},
                        "values": [[1738573200 + 15 * at, f"{n}.5"] for at, (_, _, n) in enumerate(rows)],
                    }
                ],
            },
        }
    ),
}
