import asyncio
import ssl
from contextlib import suppress

import pytest

from tests.live.harness import Controller, until
from tests.openflow import messages as m
from tests.openflow.dialects import Dialect


def files(pki, name="ours"):
    return {"ca": f"{pki}/ca.pem", "certificate": f"{pki}/{name}.pem", "key": f"{pki}/{name}.key"}


def context(pki, side, name):
    made = ssl.SSLContext(side)
    made.verify_mode = ssl.CERT_REQUIRED
    made.load_verify_locations(pki / "ca.pem")
    if name:
        made.load_cert_chain(pki / f"{name}.pem", pki / f"{name}.key")
    return made


async def test_only_switches_with_a_signed_certificate_get_in(site, pki):
    a = await Controller("a").start()
    proxy = site.proxy([a], tls=files(pki), limits={"handshake_s": 1})
    (good,) = await proxy.switches(1, ssl=context(pki, ssl.PROTOCOL_TLS_CLIENT, "nameless"))
    for tls in None, *(context(pki, ssl.PROTOCOL_TLS_CLIENT, name) for name in (None, "stranger")):
        with suppress(OSError):
            await proxy.dial(2, ssl=tls)
    reader, _writer = await asyncio.open_connection("127.0.0.1", proxy.port)
    with suppress(OSError):
        await asyncio.wait_for(reader.read(), 10)
    await until(lambda: proxy.metric("closes_total", side="switch", reason="tls") == 4)
    good.ask(5000)
    await until(lambda: len(good.inbox) == 5000)
    assert list(a.links) == [1]


@pytest.mark.parametrize("secure", [False, True])
async def test_a_large_dump_reaches_a_slow_reader_whole(site, pki, secure):
    a = Controller("a", **({"tls": files(pki)} if secure else {}))
    await a.start(context(pki, ssl.PROTOCOL_TLS_SERVER, "ours") if secure else None)
    proxy = site.proxy([a], limits={"queue_bytes": 2**18}, policy="jsq")
    (switch,) = await proxy.switches(1)
    link, parts, of = a.links[1], [], Dialect(4)
    link.handle = parts.append
    link.send(of.list_flows(9))
    await until(lambda: switch.inbox)
    link.transport.pause_reading()
    switch.send(*[of.multipart(1, m.xid_of(switch.inbox[0]), bytes(65_000), reply=True)] * 400)
    await asyncio.sleep(1)
    link.transport.resume_reading()
    await until(lambda: len(parts) == 400 or link.closed, 60)
    assert (len(parts), switch.closed) == (400, False)


async def test_only_controllers_with_a_signed_certificate_and_the_right_name_are_used(site, pki):
    cases = [("ours", True), ("nameless", False), ("nameless", True), ("stranger", True)]
    controllers = [
        await Controller(f"{name} {check}", tls=files(pki) | {"check_name": check}).start(
            context(pki, ssl.PROTOCOL_TLS_SERVER, name)
        )
        for name, check in cases
    ]
    picky = Controller("picky", tls=files(pki, "stranger"))
    proxy = site.proxy([*controllers, await picky.start(context(pki, ssl.PROTOCOL_TLS_SERVER, "ours"))])
    await proxy.dial(1)
    await until(lambda: proxy.logged.count("certificate verify failed") == 2)
    await until(lambda: proxy.column("state") == ["up", "up", "down", "down", "down"])
    await until(
        lambda: "'picky' hung up" in proxy.logged or "cannot reach controller 'picky'" in proxy.logged
    )
