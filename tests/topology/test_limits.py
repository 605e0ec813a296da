import gzip

import pytest

from driftplane import InputError, read_network
from driftplane.topology import cost_table
from driftplane.topology.readers import documents
from tests.topology.test_formats import network_of

LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
MERGES = "".join(f"m{n + 1}: &m{n + 1} {{<<: [{f'*m{n},' * 10}]}}\n" for n in range(9))
PORTS = ",".join(f"{n}: *port" for n in range(3000))
DATAPATHS = ",".join(f"{n}: *dp" for n in range(3000))
GROUP = "{" + " ".join(f"n{n}" for n in range(300)) + "}"

REFUSED = {
    "XML entities": (f'<!DOCTYPE g [<!ENTITY e0 "ha">{LAUGHS}]><graphml>&e9;</graphml>', "entities"),
    "external entity": ('<!DOCTYPE g [<!ENTITY e SYSTEM "other.xml">]><graphml>&e;</graphml>', "entities"),
    "XML defaults": ('<!DOCTYPE g [<!ATTLIST node a CDATA "b">]><graphml/>', "attribute lists"),
    "XML namespace": (f'<graphml xmlns="{"a" * 2000}"/>', "namespaces"),
    "XML depth": ("<graphml>" + "<a>" * 200 + "</a>" * 200 + "</graphml>", "nested too deeply"),
    "XML elements": ("<graphml>" + "<a/>" * 60_000, "elements"),
    "JSON depth": ('{"nodes":' * 20_000, "nested too deeply"),
    "JSON objects": ('{"nodes": [' + "{}," * 60_000, "objects"),
    "JSON values": ('{"nodes": [' + '"a",' * 200_000, "values"),
    "GML values": ("graph [" + "a 1 " * 100_000, "values"),
    "Mininet interfaces": ("s1 lo: " + "a:b " * 60_000, "interfaces"),
    "YAML entries": ("dps: [" + "a," * 60_000 + "]", "entries, the limit"),
    "JSON number": ('{"nodes": [' + "1" * 5000 + "]}", "absurd number"),
    "GML lists": ("graph [" + "a [ ] " * 60_000, "lists"),
    "YAML depth": ("dps: " + "[" * 200 + "]" * 200, "nested too deeply"),
    "YAML merges": (f"m0: &m0 {{a: b}}\n{MERGES}dps: *m9", "aliases are expanded"),
    "YAML aliases": (f"p: &port {{}}\nd: &dp {{interfaces: {{{PORTS}}}}}\ndps: {{{DATAPATHS}}}", "aliases"),
    "YAML cycle": ("dps: &a {<<: *a}", "recursive"),
    "YAML size": ("dps:\n" + "#" * 2**22, "4 MiB"),
    "DOT depth": ("graph " + "{" * 200, "nested too deeply"),
    "DOT words": ("graph {" + "a;" * 100_000, "values"),
    "DOT links": (f"graph {{ {GROUP} -- {GROUP} }}", "links, the limit"),
    "DOT attributes": ("graph { a [" + "".join(f"k{n}=1 " for n in range(200)) + "] }", "100 attributes"),
    "matrix": ("0 " * 1200 + "\n" + "1 " * 1200 + "\n" + "1 " * 1200, "1,000 nodes"),
    "edge list cells": ("source,target\n" + ("a,b" + ",1" * 12 + "\n") * 20_000, "values"),
    "Rocketfuel links": ("1 @A (1) -> " + "<2> " * 60_000 + "=a r0", "links, the limit"),
    "REPETITA lines": ("NODES 1\nlabel x y\n" + "a 0 0\n" * 60_000, "lines"),
    "containerlab merges": (f"m0: &m0 {{a: b}}\n{MERGES}topology:\n  nodes: *m9", "aliases are expanded"),
    "lines": ("a b\n" * 60_000, "lines"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals(tmp_path, monkeypatch, case):
    monkeypatch.setattr(documents, "MOST_ENTRIES", 50_000)
    monkeypatch.setattr(documents, "MOST_VALUES", 150_000)
    text, cause = REFUSED[case]
    with pytest.raises(InputError, match=f"network0: .*{cause}"):
        network_of(tmp_path, text)


def test_the_limit_on_size_holds_after_unpacking(tmp_path):
    (tmp_path / "network").write_bytes(gzip.compress(b" " * 2**20) * 100)
    with pytest.raises(InputError, match="more than 64 MiB"):
        read_network(tmp_path / "network")


def test_the_limit_on_costs(tmp_path, monkeypatch):
    monkeypatch.setattr(cost_table, "MOST_COSTS", 4)
    (tmp_path / "costs").write_text("switch,a,b\nx,1\ny,1\nz,1\n")
    with pytest.raises(InputError, match=r"over the limit of .* 4 costs"):
        cost_table.read_cost_table(tmp_path / "costs")
