import re
import socket
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from os_ken.lib.stplib import PORT_STATE_BLOCK, PORT_STATE_FORWARD

from driftplane.lab.ovs import private_ovs
from driftplane.lab.programs import free_port, is_listening
from tests.live.faucet import FAUCET, need_faucet
from tests.live.test_ovs import controller
from tests.openflow import messages as m


def test_two_copies_keep_a_triangle_free_of_loops_through_a_restart_of_either(site, require):
    require("ovs-vswitchd")
    need_faucet()
    ports = [free_port(), free_port()]
    command = FAUCET.with_name("python"), Path(__file__).with_name("spanning_tree.py")
    copies = [site.program(*command, port) for port in ports]
    folder = Path(site.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
    ovs, hosts = site.enter_context(private_ovs(folder)), {}
    for number in 1, 2, 3:
        ovs.add_bridge(f"br{number}", number)
        for name in f"host{number}", f"side{number}":
            ovs.add_port(f"br{number}", name, "type=dummy", f"options:pstream=punix:{folder / name}")
        hosts[number] = site.enter_context(socket.socket(socket.AF_UNIX))
        hosts[number].connect(f"{folder}/host{number}")
    for number in 1, 2, 3:
        ovs.add_port(
            f"br{number}", f"to{number}", "type=dummy", f"options:stream=unix:{folder}/side{number % 3 + 1}"
        )
    proxy = site.proxy([controller(str(port), port) for port in ports], policy="static")
    proxy.wait_for(lambda: all(map(is_listening, ports)), "os-ken")
    for number in hosts:
        ovs.vsctl("set-controller", f"br{number}", f"tcp:127.0.0.1:{proxy.port}")
    sent, heard, unread = [], Counter(), bytearray()

    def broadcast():
        """From the first host, to be heard once by the third."""
        sent.append(m.frame(0x020000000000 + 2 * len(sent), m.BROADCAST))
        hosts[1].sendall(b"\0\x3c" + sent[-1])
        with suppress(BlockingIOError):
            unread.extend(hosts[3].recv(2**20, socket.MSG_DONTWAIT))
        while len(unread) >= (end := 2 + int.from_bytes(unread[:2])):
            heard[bytes(unread[2:end])] += 1
            del unread[:end]
        assert max(heard[each] for each in sent) <= 1, "the network has a loop"

    def converged():
        broadcast()
        for copy in copies:
            states = dict(re.findall(r"^port (\d+ \d+) (\d)", copy.log.read_text(), re.M))
            if Counter(map(int, states.values())) != {PORT_STATE_FORWARD: 8, PORT_STATE_BLOCK: 1}:
                return False
        return True

    def check():
        proxy.wait_for(converged, "both copies to block one port", 60)
        first = len(sent)
        proxy.wait_for(
            lambda: broadcast() or sum(heard[each] for each in sent[first:]) >= 10, "broadcasts", 20
        )

    check()
    for index, port in enumerate(ports):
        copies[index].process.kill()
        copies[index].process.wait()
        copies[index] = site.program(*command, port)
        check()
