"""The headline, the metrics and the alert rules of a running proxy."""

import asyncio
import re
import subprocess
from importlib.resources import files

import yaml

from tests.live.harness import Controller, steadily, until

ALERTS = files("driftplane.live") / "alerts.yml"


async def unstated(*names):
    controllers = [await Controller(name).start() for name in names]
    for each in controllers:
        del each.settings["capacity"]
    return controllers


async def test_the_headline_names_a_hung_controller_and_the_metrics_suit_the_alerts(site, require):
    a, b = await unstated("a", "b")
    proxy = site.proxy([a, b], policy="round-robin")
    load = asyncio.create_task(steadily(await proxy.switches(1, 2), 200, 60))
    await until(lambda: proxy.column("capacity_from") == ["answers"] * 2, step=0.1)
    assert (proxy.status["headline"], proxy.status["notes"]) == ("ok", [])
    a.delay = None
    await until(lambda: proxy.status["headline"] == "degraded", step=0.2)
    assert "Controller a has stopped answering what its peers answer" in proxy.get("/")[1]
    assert (proxy.get("/health"), proxy.metric("controller_up", controller="a")) == ((200, "ok\n"), 0)
    assert proxy.metric("controller_answer_seconds_bucket", controller="b", le="+Inf") > 100
    a.delay = 0
    await until(lambda: proxy.status["headline"] == "ok", step=0.2)
    load.cancel()

    text = proxy.get("/metrics")[1]
    lint = subprocess.run(
        [require("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
    for name in re.findall(r"driftplane_\w+", ALERTS.read_text()):
        assert re.search(rf"^{name}\b", text, re.M), name


async def test_the_headline_names_a_controller_that_hung_before_the_proxy_met_it(site):
    a, b = await unstated("a", "b")
    a.delay = None
    proxy = site.proxy([a, b], policy="round-robin")
    load = asyncio.create_task(steadily(await proxy.switches(1), 400, 60))
    await until(lambda: "controller a has answered none of" in "".join(proxy.status["reasons"]), step=0.2)
    assert proxy.status["headline"] == "degraded"
    load.cancel()


async def test_a_flood_is_named_and_its_drops_counted_by_switch(site):
    (a,) = await unstated("a")
    proxy = site.proxy([a], limits={"stale_s": 0.2})
    quiet, loud = await proxy.switches(1, 2)
    a.serve_at(300)
    loads = [asyncio.create_task(steadily([each], rate, 60)) for each, rate in ((quiet, 20), (loud, 1000))]
    await until(lambda: "switch 0000000000000002 sends most" in "".join(proxy.status["reasons"]), step=0.2)
    assert (proxy.status["headline"], proxy.metric("overloaded")) == ("overloaded", 1)
    assert proxy.metric("switch_dropped_requests_total", switch="0000000000000002") > 0
    assert re.findall("<td>0{15}(.)", proxy.get("/")[1]) == ["2", "1"]
    for each in loads:
        each.cancel()


async def test_the_page_says_when_nothing_can_be_measured(site):
    (a,) = await unstated("a")
    a.delay = None
    proxy = site.proxy([a])
    (switch,) = await proxy.switches(1)
    switch.ask(5000)
    await until(lambda: a.count == 5000)
    assert "a cannot be measured: it has answered 0 of 5,000 requests" in proxy.get("/")[1]
    assert (proxy.status["headline"], proxy.column("capacity_from")) == ("ok", ["guess"])


def test_each_alert_fires_when_it_should_and_none_when_all_is_well(require, tmp_path):
    well = {
        'up{job="driftplane"}': "1x30",
        'driftplane_drops_total{reason="no_controller"}': "5x30",
        "driftplane_overloaded": "0x30",
        "driftplane_degraded": "0x30",
        'driftplane_switch_dropped_requests_total{switch="1"}': "9x30",
        'driftplane_controller_state{controller="a",state="unresponsive"}': "0x30",
        'driftplane_controller_answer_seconds_bucket{controller="a",le="0.25"}': "0+100x30",
        'driftplane_controller_answer_seconds_bucket{controller="a",le="0.5"}': "0+100x30",
        'driftplane_controller_answer_seconds_bucket{controller="a",le="+Inf"}': "0+100x30",
        'driftplane_controller_lost_requests_total{controller="a"}': "3x30",
        'driftplane_controller_load{controller="a"}': "500x30",
        'driftplane_controller_capacity{controller="a"}': "1000x30",
        'driftplane_controller_up{controller="a"}': "1x30",
        'driftplane_controller_measured{controller="a"}': "1x30",
    }
    ill = {
        "Down": ("up{", "0x30"),
        "Unserved": ("drops_total", "0+5x30"),
        "Overloaded": ("overloaded", "1x30"),
        "Degraded": ("degraded", "1x30"),
        "SwitchFlooding": ("switch_dropped", "0+9x30"),
        "ControllerOut": ("state", "1x30"),
        "ControllerSlow": ('le="0.25"', "0+90x30"),
        "RequestsLost": ("lost", "0+1x30"),
        "LittleToSpare": ("_load", "900x30"),
    }
    rules = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
    assert {each["alert"] for each in rules} == {f"Driftplane{name}" for name in ill}

    def case(changes, firing):
        samples = [{"labels": f'{{alertname="Driftplane{name}"}}', "value": 1} for name in firing]
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "interval": "1m",
            "input_series": [{"series": key, "values": value} for key, value in (well | changes).items()],
            "promql_expr_test": [{"expr": query, "eval_time": "20m", "exp_samples": samples}],
        }

    cases = [case({}, [])]
    cases += [
        case({next(key for key in well if part in key): values}, [name])
        for name, (part, values) in ill.items()
    ]
    (tmp_path / "cases.yml").write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": cases}))
    for command in ["check", "rules", str(ALERTS)], ["test", "rules", tmp_path / "cases.yml"]:
        done = subprocess.run([require("promtool"), *command], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
