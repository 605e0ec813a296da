import asyncio
import http.server
import signal
import socket
import threading
import time
from contextlib import suppress

import pytest

from driftplane import load_scenario, simulate
from driftplane.lab.programs import free_port, is_listening
from driftplane.live.recording import scenario_of
from tests.live.harness import Controller, steadily, until
from tests.openflow import messages as m
from tests.openflow.dialects import Dialect


async def pair(**settings):
    return [await Controller(name, cost=cost, **settings).start() for name, cost in (("a", 1), ("b", 2))]


# Equal stated capacities give even shares. Measured, these all answer at once, so any may take the most.
@pytest.mark.parametrize(("keys", "least_share"), [({"backlog": "model"}, 10_000), ({}, 0)])
async def test_100000_requests_each_reach_one_controller_and_each_reply_its_switch(site, keys, least_share):
    controllers = [await Controller(name, **keys).start() for name in "abc"]
    proxy = site.proxy(controllers)
    switches = await proxy.switches(*range(1, 51))
    for _ in range(20):
        for switch in switches:
            switch.ask(100)
        await asyncio.sleep(0.01)
    await until(lambda: sum(len(switch.inbox) for switch in switches) >= 100_000, 60)
    for switch in switches:
        sent = [m.frame((switch.datapath_id << 24) + number) for number in range(2000)]
        assert sorted(frame for each in controllers for frame in each.frames[switch.datapath_id]) == sent
        assert sorted(map(m.frame_out, switch.inbox)) == sent
    assert min(each.count for each in controllers) > least_share
    assert proxy.metric("requests_total") == 100_000


async def test_a_killed_controller_loses_only_what_it_held_and_is_used_again(site):
    a, b = await pair(backlog="replies")
    proxy = site.proxy([a, b], policy="static")
    switches = await proxy.switches(1, 2, 3)
    load = asyncio.create_task(steadily(switches, 300, 1.5))
    await asyncio.sleep(0.5)
    a.delay = None
    await asyncio.sleep(0.2)
    a.kill()
    await asyncio.sleep(0.1)
    too_early = {switch: switch.sent for switch in switches}
    await load
    for switch, first in too_early.items():
        later = {m.frame((switch.datapath_id << 24) + number) for number in range(first, switch.sent)}
        await until(lambda switch=switch, later=later: later <= set(b.frames[switch.datapath_id]))
    await asyncio.sleep(0.2)
    unanswered = sum(switch.sent - len(switch.inbox) for switch in switches)
    assert proxy.metric("controller_lost_requests_total", controller="a") == unanswered > 100
    assert (proxy.column("state"), proxy.get("/health")[0]) == (["down", "up"], 200)

    await a.start()
    await until(lambda: proxy.column("switches") == [3, 3], 5)
    before = a.count
    switches[0].ask(10)
    await until(lambda: a.count == before + 10)
    assert not any(switch.closed for switch in switches)
    a.kill()
    b.kill()
    await until(lambda: proxy.get("/health") == (503, "no controller\n"))


async def test_a_controller_that_stops_reading_holds_up_no_other(site):
    a, b = await pair()
    proxy = site.proxy([a, b], policy="static")
    (switch,) = await proxy.switches(1)
    a.links[1].transport.pause_reading()
    await until(lambda: proxy.column("state") == ["silent", "up"])
    switch.ask(1000)
    await until(lambda: b.count == 1000)
    a.links[1].transport.resume_reading()
    await until(lambda: proxy.column("state") == ["up", "up"], 5)


async def test_sighup_takes_a_good_file_and_keeps_the_old_one_for_a_bad(site):
    a, b = await pair()
    proxy = site.proxy([a], policy="static")
    (switch,) = await proxy.switches(1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        (site.folder / "quits.py").write_text("raise SystemExit(3)")
        for bad in (
            {"polcy": "jsq"},
            {"listen": f"127.0.0.1:{taken.getsockname()[1]}"},
            {"policy": "quits.py:X"},
        ):
            proxy.write([b], **bad)
            await proxy.reload()
    assert "did you mean 'policy'" in proxy.logged
    switch.ask(10)
    await until(lambda: a.count == 10)
    assert is_listening(proxy.port)
    proxy.write([b], listen=f"localhost:{proxy.port}")
    await proxy.reload()
    await until(lambda: proxy.column("switches") == [1] and a.links[1].closed)
    switch.ask(10)
    await until(lambda: b.count == 10)
    assert (proxy.status["reloads"], switch.closed) == ({"accepted": 1, "refused": 3}, False)
    b.links[1].send(m.role(m.SLAVE))
    await until(lambda: proxy.get("/health")[0] == 503)


async def test_sigterm_waits_for_replies_and_leaves_a_recording_that_replays(site):
    a, b = await pair()
    a.delay = b.delay = 0.4
    trace = site.folder / "arrivals.csv"
    proxy = site.proxy([a, b], "--record", trace)
    switches = await proxy.switches(7, 0x10)
    await steadily(switches, 500, 0.5)
    sent = sum(switch.sent for switch in switches)
    await until(lambda: a.count + b.count == sent)
    proxy.process.send_signal(signal.SIGTERM)
    await until(lambda: proxy.process.poll() is not None)
    assert (proxy.process.returncode, sum(len(switch.inbox) for switch in switches)) == (0, sent)
    scenario = load_scenario(scenario_of(trace))
    assert scenario.plane.switches == ("0000000000000007", "0000000000000010")
    result = simulate(scenario, "static")
    assert (result.arrived, result.cost * result.slots) == (sent, pytest.approx(sent))
    site.proxy([a, b], "--record", trace)
    assert simulate(load_scenario(site.folder / "arrivals.1.scenario.toml"), "static").arrived == sent


async def misfit(site, hello, switches):
    """A proxy with one controller, which hangs up once it has a switch's features. Also when it was dialled."""
    dialled, port = [], free_port()

    async def answer(reader, writer):
        dialled.append(time.monotonic())
        writer.write(hello)
        with suppress(OSError, EOFError, asyncio.CancelledError):
            await reader.readuntil(b"\4\6\0\x20")
        writer.close()

    await asyncio.start_server(answer, "127.0.0.1", port)
    settings = {"name": "a", "address": f"127.0.0.1:{port}", "capacity": 10}
    proxy = site.proxy([settings], policy="jsq")
    for number in range(1, switches + 1):
        await proxy.dial(number)
    return proxy, dialled


async def test_a_controller_that_hangs_up_is_not_hammered_and_tls_is_not_blamed(site):
    proxy, dialled = await misfit(site, m.message(m.HELLO) + m.message(m.FEATURES_REQUEST, 1), 100)
    await until(lambda: len(dialled) > 130)
    assert dialled[130] - dialled[110] > 1.5
    assert ("TLS" in proxy.logged, proxy.logged.count("may not know that switch")) == (False, 1)


async def test_a_version_mismatch_is_named_once_and_fails_the_health_check(site):
    old = Dialect(1)
    # The switch's hello has no list, so it may speak 1.0 too, but it answers in 1.3.
    proxy, _ = await misfit(site, old.hello() + old.message(m.FEATURES_REQUEST, 1), 3)
    await until(lambda: "version" in proxy.get("/health")[1])
    code, text = proxy.get("/health")
    assert (code, "speaks OpenFlow up to 1.3 and refuses 1.0; the controllers speak: 'a' 1.0" in text) == (
        503,
        True,
    )
    await until(lambda: proxy.metric("closes_total", side="switch", reason="version") == 3)
    assert (proxy.logged.count("WARNING"), "malformed" in proxy.get("/metrics")[1]) == (1, False)


async def test_connections_and_handshakes_are_limited(site):
    proxy = site.proxy(await pair(), limits={"connections": 2, "handshake_s": 1})
    (switch,) = await proxy.switches(1)
    mute, surplus = await proxy.dial(None), await proxy.dial(3)
    await until(lambda: surplus.closed and mute.closed)
    for reason in "connection_limit", "handshake_timeout":
        assert proxy.metric("closes_total", side="switch", reason=reason) == 1
    assert not switch.closed


async def test_a_controllers_own_counter_corrects_its_backlog(site):
    handled = iter(range(0, 10**6, 2))

    class Page(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            half = next(handled) // 2
            self.send_response(200)
            self.end_headers()
            self.wfile.write(
                f'of_packet_ins_total{{dp="1"}} {half}\nof_packet_ins_total{{dp="2"}} {half}\n'.encode()
            )

    with http.server.HTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/metrics"
        proxy = site.proxy([await Controller("a", backlog="counter", counter_url=url).start()])
        (switch,) = await proxy.switches(1)
        await asyncio.sleep(1.2)
        switch.ask(2000)
        # By its stated capacity it would have finished by now.
        await asyncio.sleep(1.5)
        await until(lambda: proxy.column("backlog")[0] > 1500)
        server.shutdown()


def test_the_status_page_is_live_and_shows_markup_as_text(site, page):
    name = '<img src=x onerror="document.title=1">&</main>\\'
    failures = []
    page.on("console", lambda message: message.type == "error" and failures.append(message.text))
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def run(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    proxy = site.proxy([run(Controller(name).start())])
    page.goto(f"http://127.0.0.1:{proxy.web}/")
    assert page.locator("#controllers td").first.inner_text() == name
    switches = run(proxy.switches(0xAB))
    load = asyncio.run_coroutine_threadsafe(steadily(switches, 100, 3.5), loop)
    page.locator("#switches tr", has_text="00000000000000ab").get_by_text(f"{name} 100%").wait_for()
    assert page.locator("#controllers .state").inner_text() == "up"
    assert (page.locator("img").count(), page.title(), failures) == (0, "driftplane status", [])
    assert proxy.metric("controller_up", controller=name) == 1
    load.result()
    proxy.stop()
    page.locator("#stale").wait_for()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
