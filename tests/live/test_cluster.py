import asyncio
import sys

import pytest

from driftplane.lab.programs import free_port, is_listening
from tests.live.harness import Controller, steadily, until
from tests.live.test_tls import files

# An agent that knew nothing of the other would send it everything, and two thirds fill it.
FITS = pytest.approx(0.6, abs=0.2)


class Broker:
    def __init__(self, site, program, *flags):
        self.site, self.port = site, free_port()
        self.command = [program, "--addr", "127.0.0.1", "--port", self.port, *flags]
        self.table = {"nats": f"nats://127.0.0.1:{self.port}"}
        self.start()

    def start(self):
        self.program = self.site.program(*self.command)
        self.program.wait_for(lambda: is_listening(self.port), "nats-server")


async def two_agents(site, cluster, measured):
    """Each agent's switch fits the near controller alone, but the two together do not."""
    told = {"capacity": "5000/s"} if measured else {"capacity": "1000/s", "backlog": "model"}
    controllers = [await Controller(name, cost=cost, **told).start() for name, cost in (("a", 1), ("b", 2))]
    for each in controllers if measured else ():
        each.serve_at(1000)
    agents = [site.proxy(controllers, cluster=cluster) for _ in range(2)]
    switches = [(await agent.switches(number))[0] for number, agent in enumerate(agents, 1)]
    return controllers, agents, switches


async def near_share(controllers, switches, seconds=2):
    before = [each.count for each in controllers]
    await steadily(switches, 750, seconds)
    await until(lambda: all(len(switch.inbox) == switch.sent for switch in switches))
    near, far = (each.count - count for each, count in zip(controllers, before, strict=True))
    return near / (near + far)


def state(agents, key):
    return [agent.status["cluster"][key] for agent in agents]


async def test_two_agents_share_the_load_and_outlive_the_broker(site, require):
    broker = Broker(site, require("nats-server"))
    controllers, agents, switches = await two_agents(site, broker.table, measured=True)
    await until(lambda: all(state(agents, "peers")))
    await near_share(controllers, switches, 3)
    assert await near_share(controllers, switches) == FITS

    broker.program.process.kill()
    assert await near_share(controllers, switches) == FITS
    assert state(agents, "connected") == [False, False]
    broker.start()
    await until(lambda: all(state(agents, "connected")))
    agents[1].process.kill()
    await until(lambda: state(agents[:1], "peers") == [[]])


@pytest.mark.parametrize("measured", [True, False])
async def test_agents_follow_a_scheduler_and_outlive_it(site, require, measured):
    broker = Broker(site, require("nats-server"))
    controllers, agents, switches = await two_agents(site, broker.table | {"mode": "centralized"}, measured)

    async def start_scheduler(policy):
        file = site.folder / "scheduler.toml"
        file.write_text(f'policy = "{policy}"\n' + agents[0].file.read_text())
        scheduler = site.program(sys.executable, "-m", "driftplane", "scheduler", file)
        await until(lambda: all(state(agents, "scheduler")), 90)
        return scheduler

    first = await start_scheduler("waterfill")
    await near_share(controllers, switches)
    assert await near_share(controllers, switches) == FITS
    if measured:
        return
    first.process.kill()
    await near_share(controllers, switches)
    assert state(agents, "scheduler") == [None, None]
    assert await near_share(controllers, switches) == FITS

    # The agents' own policy would never do this, so it shows who decides.
    second = await start_scheduler("static")
    await asyncio.sleep(0.6)
    assert await near_share(controllers, switches, 1) == 1
    broker.program.process.kill()
    await until(lambda: state(agents, "scheduler") == [None, None])
    broker.start()
    await until(lambda: all(state(agents, "scheduler")))
    second.stop()
    assert second.process.returncode == 0
    assert "Traceback" not in first.log.read_text() + second.log.read_text()


@pytest.mark.parametrize("way", ["scheme", "table"])
async def test_a_broker_without_tls_is_told_nothing_when_tls_is_asked_for(site, pki, way):
    heard = []

    async def plain_broker(reader, writer):
        writer.write(b'INFO {"server_id": "plain", "auth_required": true, "max_payload": 1048576}\r\n')
        heard.append(await reader.read(4096))
        writer.close()

    port = free_port()
    await asyncio.start_server(plain_broker, "127.0.0.1", port)
    (site.folder / "password").write_text("open sesame\n")
    asked = (
        {"nats": f"tls://127.0.0.1:{port}"}
        if way == "scheme"
        else {"nats": f"nats://127.0.0.1:{port}", "tls": files(pki)}
    )
    proxy = site.proxy(
        [Controller("a")], cluster=asked | {"user": "agent", "password_file": "password"}, policy="jsq"
    )
    await until(lambda: len(heard) >= 2)
    assert (b"".join(heard), proxy.metric("cluster_connected")) == (b"", 0)
    assert proxy.logged.count("secure connection") == 1


async def test_the_broker_is_reached_with_credentials_and_tls(site, require, pki):
    tls = [
        "--tlsverify",
        "--tlscert",
        pki / "ours.pem",
        "--tlskey",
        pki / "ours.key",
        "--tlscacert",
        pki / "ca.pem",
    ]
    broker = Broker(site, require("nats-server"), "--user", "agent", "--pass", "open sesame", *tls)
    (site.folder / "password").write_text("wrong\n")
    cluster = broker.table | {"user": "agent", "password_file": "password", "tls": files(pki)}
    proxy = site.proxy([Controller("a")], cluster=cluster)
    await until(lambda: "authorization violation" in proxy.logged.lower())
    (site.folder / "password").write_text("open sesame\n")
    await proxy.reload()
    await until(lambda: proxy.metric("cluster_connected") == 1)
    assert "sesame" not in proxy.logged + proxy.get("/status.json")[1]
