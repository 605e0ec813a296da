import asyncio
import signal
import ssl

import pytest

from driftplane.lab.programs import free_port
from tests.live.harness import Controller, until
from tests.live.pairs import BRIDGES, Rig
from tests.live.test_tls import context, files


@pytest.mark.parametrize(
    ("kind", "version"),
    [("os-ken", "1.3"), ("Faucet", "1.3"), ("ovs-testcontroller", "1.0"), ("ovs-testcontroller", "1.5")],
)
async def test_a_pair_doubles_no_request_through_a_cut_a_freeze_and_a_stop_or_a_kill(
    site, require, kind, version
):
    require("ovs-vswitchd")
    rig = await Rig().start(site, kind, version)
    handled, connections = len(rig.tap.requests), len(rig.tap.opened)
    await until(lambda: len(rig.tap.requests) > handled + 150, 60)
    assert len(rig.tap.opened) == connections

    for link in rig.links:
        link.cut = True
    await until(lambda: not any(rig.column("connected")), step=0.1)
    await asyncio.sleep(1)
    await rig.flowing()
    for link in rig.links:
        link.cut = False
    await rig.steady()

    frozen = rig.proxies[rig.busier]
    frozen.process.send_signal(signal.SIGSTOP)
    await rig.flowing()
    frozen.process.send_signal(signal.SIGCONT)
    await until(lambda: frozen.status["pair"]["standby"] == len(BRIDGES), step=0.1)
    await rig.steady()

    active = rig.proxies[rig.busier]
    active.process.send_signal(signal.SIGTERM if kind == "Faucet" else signal.SIGKILL)
    await until(lambda: active.process.poll() is not None)
    await rig.flowing()
    assert (rig.doubled, frozen.metric("switches"), frozen.get("/health")[0]) == (0, len(BRIDGES), 200)


async def test_only_a_partner_with_a_signed_certificate_is_heard(site, pki):
    ports = free_port(), free_port()
    ends = [f"127.0.0.1:{port}" for port in ports]
    site.proxy([Controller("a")], pair={"listen": ends[0], "peer": ends[1], "tls": files(pki)}, policy="jsq")

    async def speak(tls):
        """Whether the line was acknowledged."""
        try:
            reader, writer = await asyncio.open_connection("127.0.0.1", ports[0], ssl=tls)
            writer.write(b'{"proxy": "x", "started": 0, "sees_you": true, "leaving": false}\n')
            return await reader.read(1) == b"."
        except OSError:
            return False

    clients = [context(pki, ssl.PROTOCOL_TLS_CLIENT, name) for name in (None, "stranger", "nameless")]
    assert [await speak(each) for each in (None, *clients)] == [False, False, False, True]
    other = site.proxy(
        [Controller("a")], pair={"listen": ends[1], "peer": ends[0], "tls": files(pki)}, policy="jsq"
    )
    await until(lambda: other.metric("pair_connected") == 1)
    other.write(
        [Controller("a")], pair={"listen": ends[1], "peer": f"127.0.0.1:{free_port()}", "tls": files(pki)}
    )
    await other.reload()
    assert "needs a restart" in other.status["reload_error"]
