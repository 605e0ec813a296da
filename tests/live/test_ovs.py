"""Real Open vSwitch with real controllers. The switch's ports and the hosts are in namespaces of their own."""

import ctypes
import functools
import itertools
import os
import re
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

from driftplane.lab.ovs import private_ovs
from driftplane.lab.programs import free_port
from driftplane.live.counters import read_counter
from tests.live.faucet import start_faucet
from tests.live.test_tls import files
from tests.needs import missing
from tests.openflow.dialects import VERSIONS

PARENTS = {2: 1, 3: 1, 4: 2, 5: 2}
BRIDGES = range(1, 6)
HOSTS = range(1, 6)
RECEIVER = """
import hashlib, socket
with socket.create_server(("10.77.0.3", 40404)) as server:
    print("ready", flush=True)
    print(hashlib.sha256(server.accept()[0].makefile("rb").read()).hexdigest())
"""
SENDER = """
import hashlib, random, socket
data = random.Random(1).randbytes(2**21)
with socket.create_connection(("10.77.0.3", 40404), 30) as connection:
    connection.sendall(data)
print(hashlib.sha256(data).hexdigest())
"""


def run(*command):
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True, timeout=60
    ).stdout


class Tree:
    """Five bridges with a host on port 1 of each. Port 10 + n leads to bridge n."""

    def __init__(self, site, require):
        self.site, self.ip = site, require("ip")
        self.prefix = f"dp{secrets.token_hex(3)}"
        self.require = require
        # A socket's path must be short.
        folder = Path(site.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        self.add_namespace("ovs")
        run(self.ip, "-n", f"{self.prefix}ovs", "link", "set", "lo", "up")
        site.enter_context(inside(f"{self.prefix}ovs"))
        self.ovs = ovs = site.enter_context(private_ovs(folder, "netdev"))
        for number in BRIDGES:
            ovs.add_bridge(f"br{number}", number)
            self.add_host(number)
            ovs.add_port(f"br{number}", f"port{number}", "ofport_request=1")
        # Over patch ports, Open vSwitch reports a table miss as an action, which ovs-testcontroller ignores.
        for child, parent in PARENTS.items():
            run(self.ip, "link", "add", f"to{child}{parent}", "type", "veth", "peer", f"to{parent}{child}")
            for here, there in (child, parent), (parent, child):
                run(self.ip, "link", "set", f"to{here}{there}", "up")
                ovs.add_port(f"br{here}", f"to{here}{there}", f"ofport_request={10 + there}")

    def add_namespace(self, name):
        run(self.ip, "netns", "add", f"{self.prefix}{name}")
        self.site.callback(run, self.ip, "netns", "delete", f"{self.prefix}{name}")
        run(
            *self.on(name),
            "sh",
            "-c",
            "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 >$f",
        )

    def add_host(self, number):
        self.add_namespace(number)
        host = self.on(number)
        run(self.ip, "link", "add", f"port{number}", "up", "type", "veth", "peer", "eth0", "netns", host[-1])
        run(*host, self.ip, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
        run(*host, self.ip, "link", "set", "eth0", "up")
        # The userspace datapath would pass on checksums that were never filled in.
        run(*host, self.require("ethtool"), "-K", "eth0", "tx", "off")

    def on(self, name):
        return [self.ip, "netns", "exec", f"{self.prefix}{name}"]

    def connect(self, proxy, scheme="tcp", links=5, tables=True):
        for number in BRIDGES:
            self.ovs.vsctl("set-controller", f"br{number}", f"{scheme}:127.0.0.1:{proxy.port}")
        proxy.wait_for(
            lambda: proxy.metric("switches") == 5 and set(proxy.column("switches")) <= {links}, "links", 60
        )
        for number in BRIDGES if tables else ():
            proxy.wait_for(lambda number=number: "CONTROLLER" in self.flows(number), "a table-miss flow", 60)

    def flows(self, number):
        return self.ovs.run("ovs-ofctl", "-O", "OpenFlow13", "dump-flows", f"br{number}")

    def ping_all(self):
        for one, other in itertools.permutations(HOSTS, 2):
            run(*self.on(one), self.require("ping"), "-c", 1, "-w", 10, f"10.77.0.{other}")

    def check_traffic(self):
        self.ping_all()
        receiver = self.site.program(*self.on(3), sys.executable, "-c", RECEIVER)
        receiver.wait_for(receiver.log.read_text, "the receiver")
        digest = run(*self.on(5), sys.executable, "-c", SENDER)
        receiver.process.wait(30)
        assert receiver.log.read_text() == f"ready\n{digest}"
        assert "dl_dst" in self.flows(1)


class Capture:
    def __init__(self, site, require, ports):
        self.ports, self.require = ports, require
        self.file = site.folder / "control.pcap"
        only = " or ".join(f"tcp port {port}" for port in ports)
        # dumpcap gives up root before it opens a file, so the shell opens it.
        self.program = site.program(
            "sh", "-c", 'exec "$0" -i lo -f "$1" -q -P -w - >"$2"', require("dumpcap"), only, self.file
        )
        self.program.wait_for(lambda: self.file.exists() and self.file.stat().st_size, "the capture")
        decode = [word for port in ports for word in ("-d", f"tcp.port=={port},openflow")]
        # Each frame in a segment adds layers, and a busy segment has more than tshark allows by default.
        self.read = [require("tshark"), "-o", "gui.max_tree_depth:5000", "-r", self.file, *decode]

    @functools.cached_property
    def columns(self):
        time.sleep(1)
        self.program.stop()
        fields = ["openflow_1_0.type", *(f"openflow_v{version}.type" for version in (4, 5, 6))]
        rows = run(
            *self.read, "-T", "fields", *(word for each in fields for word in ("-e", each))
        ).splitlines()
        return dict(zip(VERSIONS.values(), zip(*(row.split("\t") for row in rows), strict=True), strict=True))

    def types(self, version):
        return {int(each) for cell in self.columns[version] for each in cell.split(",") if each}

    def malformed(self):
        """tshark 4.0 fails on every match field of 1.5, Open vSwitch's own too, so ovs-ofctl reads it all again."""
        text = run(self.require("ovs-ofctl"), "ofp-parse-pcap", self.file, *self.ports)
        assert "OFPT_PACKET_OUT" in text
        wrong = "(_ws.malformed || _ws.expert.severity == error) && !openflow_v6.oxm.class"
        return run(*self.read, "-Y", wrong) + "".join(re.findall(r".*\*\*\*.*", text))


def protocol(name):
    return "OpenFlow" + name.replace(".", "")


@contextmanager
def inside(namespace):
    """Moves this thread, and so all that it starts, into a network namespace."""
    setns = ctypes.CDLL(None).setns
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{namespace}") as away:
        assert setns(away.fileno(), 0) == 0
        try:
            yield
        finally:
            assert setns(home.fileno(), 0) == 0


@pytest.fixture
def tree(site, require):
    require("ovs-vswitchd")
    if os.geteuid():
        missing("network namespaces need root")
    return Tree(site, require)


def controller(name, port, **settings):
    return {"name": name, "address": f"127.0.0.1:{port}", "capacity": "1000/s"} | settings


def test_two_os_ken_controllers_and_nothing_malformed_on_the_wire(site, tree, require):
    ports = [free_port(), free_port()]
    for port in ports:
        site.program(sys.executable, "-m", "driftplane.lab.controller", port, 0)
    local = {"handler": "learning-switch", "cost": 1}
    proxy = site.proxy([controller(str(port), port) for port in ports], policy="round-robin")
    capture = Capture(site, require, [proxy.port, *ports])
    tree.connect(proxy)
    tree.check_traffic()
    assert min(proxy.column("requests")) > 10
    assert not any(proxy.status["drops"].values())

    # The proxy's own flows and packet-outs must be well-formed too.
    proxy.write([], local=local, policy="greedy")
    proxy.process.send_signal(signal.SIGHUP)
    proxy.wait_for(lambda: "reloaded" in proxy.logged, "the reload")
    for number in BRIDGES:
        tree.ovs.run("ovs-ofctl", "-O", "OpenFlow13", "del-flows", f"br{number}", "in_port=1")
    tree.check_traffic()
    assert capture.types(4) >= {0, 2, 3, 5, 6, 10, 13, 14, 18, 19}
    assert proxy.metric("devolved_total") > 0
    assert capture.malformed() == ""


def test_each_version_and_all_at_once_with_ovs_testcontroller_and_the_learning_switch(site, tree, require):
    port, old_port = free_port(), free_port()
    for each, protocols in (port, ",".join(map(protocol, VERSIONS))), (old_port, "OpenFlow10"):
        command = require("ovs-testcontroller"), "-O", protocols, f"ptcp:{each}:127.0.0.1"
        site.program(*command, environment=tree.ovs.environment)
    proxy = site.proxy([controller("test", port)], policy="jsq")
    capture = Capture(site, require, [proxy.port, port, old_port])

    def check(offered, used, links=5):
        for number in BRIDGES:
            tree.ovs.vsctl(
                "del-controller",
                f"br{number}",
                "--",
                "set",
                "bridge",
                f"br{number}",
                f"protocols={offered[number - 1]}",
            )
        proxy.wait_for(lambda: proxy.metric("switches") == 0, "the switches to leave")
        before = proxy.metric("requests_total")
        tree.connect(proxy, links=links, tables=False)
        assert [each["version"] for each in proxy.status["switches"]] == used
        tree.ping_all()
        assert proxy.metric("requests_total") > before

    def reload(controllers, **tables):
        before = proxy.status["reloads"]["accepted"]
        proxy.write(controllers, **tables)
        proxy.process.send_signal(signal.SIGHUP)
        proxy.wait_for(lambda: proxy.status["reloads"]["accepted"] > before, "the reload")

    for name in VERSIONS:
        check([protocol(name)] * 5, [name] * 5)
    mixed = [*map(protocol, VERSIONS), "[]"], [*VERSIONS, "1.3"]
    check(*mixed)
    reload([], local={"handler": "learning-switch"})
    check(*mixed, links=0)
    reload([controller("old", old_port)])
    check(["[]"] * 5, ["1.0"] * 5)
    assert proxy.metric("drops_total", reason="switch_error") == 0
    for version in VERSIONS.values():
        assert capture.types(version) >= {0, 5, 6, 10, 13, 14}
    assert capture.malformed() == ""


def test_a_bridge_is_let_go_while_its_controller_is_dead_so_that_it_stands_alone(site, tree, require):
    port = free_port()
    command = require("ovs-testcontroller"), "-O", "OpenFlow13", f"ptcp:{port}:127.0.0.1"
    program = site.program(*command, environment=tree.ovs.environment)
    proxy = site.proxy([controller("test", port)], policy="jsq", limits={"grace_s": 1})
    tree.connect(proxy)
    for number in BRIDGES:
        # It stands alone after three times the probe's interval.
        tree.ovs.vsctl("set", "controller", f"br{number}", "inactivity_probe=1000", "max_backoff=1000")
        tree.ovs.vsctl("set-fail-mode", f"br{number}", "standalone")
    program.stop()
    proxy.wait_for(lambda: tree.ovs.log.read_text().count("failing open") >= 5, "the fail mode", 60)
    assert (proxy.metric("switches"), proxy.get("/health")) == (0, (503, "no controller\n"))
    tree.ping_all()
    site.program(*command, environment=tree.ovs.environment)
    proxy.wait_for(lambda: proxy.column("switches") == [5], "the bridges' return", 60)
    assert proxy.get("/health")[0] == 200


def test_ovs_testcontroller_with_tls_on_both_sides(site, tree, require, pki):
    port, keys = free_port(), [pki / "nameless.key", pki / "nameless.pem", pki / "ca.pem"]
    flags = [word for pair in zip(("-p", "-c", "-C"), keys, strict=True) for word in pair]
    command = require("ovs-testcontroller"), "-O", "OpenFlow13", *flags, f"pssl:{port}:127.0.0.1"
    site.program(*command, environment=tree.ovs.environment)
    tree.ovs.vsctl("set-ssl", *keys)
    proxy = site.proxy([controller("test", port, tls=files(pki) | {"check_name": False})], tls=files(pki))
    tree.connect(proxy, "ssl")
    tree.check_traffic()


@pytest.mark.parametrize("absent", [0, 1], ids=["no controller", "its controller down"])
def test_devolution_alone(site, tree, absent):
    proxy = site.proxy([controller("absent", free_port())] * absent, local={"handler": "learning-switch"})
    tree.connect(proxy, links=0)
    tree.check_traffic()
    assert "cookie=0x6472696674000000" in tree.flows(1)
    assert proxy.metric("devolved_total") == proxy.metric("requests_total") > 0


def test_two_faucets_revoke_a_rule_through_a_reload_and_both_kinds_of_restart(site, tree):
    neighbours = {
        n: [other for pair in PARENTS.items() if n in pair for other in pair if other != n] for n in BRIDGES
    }
    switches = {
        f"br{number}": {
            "dp_id": number,
            "hardware": "Open vSwitch",
            "interfaces": {port: {"native_vlan": 100} for port in [1, *(10 + each for each in others)]},
        }
        for number, others in neighbours.items()
    }
    switches["br1"]["interfaces"][1]["acl_in"] = "first"
    ports, pages = [free_port(), free_port()], [free_port(), free_port()]

    def allow(hosts):
        """The first host may reach these, each by a rule of its own, and no others."""
        rules = [{"dl_type": 0x800, "ipv4_dst": f"10.77.0.{each}", "actions": {"allow": 1}} for each in hosts]
        rules += [{"dl_type": 0x806, "actions": {"allow": 1}}]
        acls = {"first": [{"rule": each} for each in rules]}
        (site.folder / "faucet.yaml").write_text(
            yaml.safe_dump({"vlans": {100: {}}, "acls": acls, "dps": switches})
        )

    def start(*which):
        for index in which:
            faucets[index] = site.enter_context(start_faucet(site.folder, ports[index], pages[index]))
        proxy.wait_for(lambda: proxy.column("switches") == [5, 5], "both Faucets")

    def reaches(host):
        command = [*tree.on(1), tree.require("ping"), "-c", "1", "-i", "0.2", "-w", "1", f"10.77.0.{host}"]
        return subprocess.run(command, capture_output=True).returncode == 0

    def revoked(host):
        proxy.wait_for(lambda: f"10.77.0.{host}" not in tree.flows(1) and reaches(2), "the revocation", 30)
        return not reaches(host)

    allow([2, 3, 4, 5])
    faucets = {0: site.enter_context(start_faucet(site.folder, ports[0], pages[0]))}
    first = controller("first", ports[0], backlog="counter", counter_url=f"http://127.0.0.1:{pages[0]}/")
    proxy = site.proxy([first])
    tree.connect(proxy)
    tree.check_traffic()
    assert read_counter(first["counter_url"], "of_packet_ins_total") == proxy.column("requests")[0] > 0

    proxy.write([first, controller("late", ports[1])], local={"handler": "learning-switch", "cost": 1000})
    proxy.process.send_signal(signal.SIGHUP)
    start(1)
    assert "0x6472696674000000" not in tree.flows(1), "the learning switch replaced Faucet's table-miss flow"

    # The rule that goes is the last, so that no new one takes its priority and replaces it.
    proxy.wait_for(lambda: reaches(5), "the first ping")
    allow([2, 3, 4])
    for each in faucets.values():
        each.process.send_signal(signal.SIGHUP)
    assert revoked(5)

    assert reaches(4) or reaches(4)
    allow([2, 3])
    for index in 0, 1:
        faucets[index].stop()
        proxy.wait_for(lambda index=index: proxy.column("switches")[index] == 0, "its end")
        start(index)
    assert revoked(4)

    assert reaches(3) or reaches(3)
    allow([2])
    for each in faucets.values():
        each.stop()
    proxy.wait_for(lambda: proxy.column("switches") == [0, 0], "their end")
    start(0, 1)
    assert revoked(3)
