"""Real Open vSwitch with real controllers. The switch's ports and the hosts are in namespaces of their own."""

import ctypes
import itertools
import os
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
from driftplane.lab.programs import free_port, is_listening
from driftplane.live.counters import read_counter
from tests.live.test_tls import files
from tests.needs import missing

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

    def connect(self, proxy, scheme="tcp", links=5):
        for number in BRIDGES:
            self.ovs.vsctl("set-controller", f"br{number}", f"{scheme}:127.0.0.1:{proxy.port}")
        proxy.wait_for(
            lambda: proxy.metric("switches") == 5 and set(proxy.column("switches")) <= {links}, "links", 60
        )
        for number in BRIDGES:
            proxy.wait_for(lambda number=number: "CONTROLLER" in self.flows(number), "a table-miss flow", 60)

    def flows(self, number):
        return self.ovs.run("ovs-ofctl", "-O", "OpenFlow13", "dump-flows", f"br{number}")

    def check_traffic(self):
        for one, other in itertools.permutations(HOSTS, 2):
            run(*self.on(one), self.require("ping"), "-c", 1, "-w", 10, f"10.77.0.{other}")
        receiver = self.site.program(*self.on(3), sys.executable, "-c", RECEIVER)
        receiver.wait_for(receiver.log.read_text, "the receiver")
        digest = run(*self.on(5), sys.executable, "-c", SENDER)
        receiver.process.wait(30)
        assert receiver.log.read_text() == f"ready\n{digest}"
        assert "dl_dst" in self.flows(1)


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
    file, watched = site.folder / "control.pcapng", [proxy.port, *ports]
    only = " or ".join(f"tcp port {port}" for port in watched)
    # dumpcap gives up root before it opens a file, so the shell opens it.
    capture = site.program(
        "sh", "-c", 'exec "$0" -i lo -f "$1" -q -w - >"$2"', require("dumpcap"), only, file
    )
    capture.wait_for(lambda: file.exists() and file.stat().st_size, "the capture")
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
    time.sleep(1)
    capture.stop()
    decode = [word for port in watched for word in ("-d", f"tcp.port=={port},openflow")]
    read = [require("tshark"), "-r", file, *decode, "-T", "fields", "-e", "openflow_v4.type", "-Y"]
    seen = set(run(*read, "openflow_v4").replace(",", " ").split())
    assert seen >= {"0", "2", "3", "5", "6", "10", "13", "14", "18", "19"}
    assert proxy.metric("devolved_total") > 0
    assert run(*read, "_ws.malformed || (openflow_v4 && _ws.expert.severity == error)") == ""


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


def test_faucet_and_a_second_one_that_comes_late(site, tree):
    program = Path(sys.prefix, "faucet", "bin", "faucet")
    if not program.exists():
        missing("Faucet is not installed: `make test` does that")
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
    (site.folder / "faucet.yaml").write_text(yaml.safe_dump({"vlans": {100: {}}, "dps": switches}))
    ports, pages = [free_port(), free_port()], [free_port(), free_port()]

    def start(index):
        environment = os.environ | {
            "PATH": f"{program.parent}:{os.environ['PATH']}",
            "FAUCET_CONFIG": str(site.folder / "faucet.yaml"),
            "FAUCET_LOG": str(site.folder / f"faucet{index}.log"),
            "FAUCET_EXCEPTION_LOG": str(site.folder / "faucet-exceptions.log"),
            "FAUCET_PROMETHEUS_ADDR": "127.0.0.1",
            "FAUCET_PROMETHEUS_PORT": str(pages[index]),
        }
        flags = "--ryu-ofp-listen-host=127.0.0.1", f"--ryu-ofp-tcp-listen-port={ports[index]}"
        site.program(program, *flags, environment=environment).wait_for(
            lambda: is_listening(ports[index]), "Faucet"
        )

    first = controller("first", ports[0], backlog="counter", counter_url=f"http://127.0.0.1:{pages[0]}/")
    start(0)
    proxy = site.proxy([first])
    tree.connect(proxy)
    tree.check_traffic()
    assert read_counter(first["counter_url"], "of_packet_ins_total") == proxy.column("requests")[0] > 0

    learned = tree.flows(1).count("dl_src")
    start(1)
    proxy.write([first, controller("late", ports[1])], local={"handler": "learning-switch", "cost": 1000})
    proxy.process.send_signal(signal.SIGHUP)
    proxy.wait_for(lambda: proxy.column("wipes_blocked")[-1] >= 5, "the late one's wipes", 60)
    time.sleep(1)
    assert tree.flows(1).count("dl_src") >= learned >= 5
    assert "0x6472696674000000" not in tree.flows(1), "the learning switch replaced Faucet's table-miss flow"
    tree.check_traffic()
