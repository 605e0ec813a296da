import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import without_compiling

GOOD = '[[controllers]]\nname = "Zürich"\naddress = "127.0.0.1:6701"\ncapacity = "2000/s"\n'


@pytest.fixture
def check(cli, tmp_path):
    def run(text, encoding="utf-8", command=("serve", "--check")):
        (tmp_path / "proxy.toml").write_text(text, encoding)
        return cli(*command, tmp_path / "proxy.toml")

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_good_file_passes_however_it_was_saved(check, encoding):
    outcome = check(GOOD.replace("\n", "\r\n").replace("name", "Name"), encoding)
    assert (outcome.status, "is valid" in outcome.stdout) == (0, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs at least one [[controllers]]"),
        ('lisen = "x"\n' + GOOD, "line 1, lisen: unknown key; did you mean 'listen'?"),
        ('policy = "gredy"\n' + GOOD, "line 1, policy: unknown policy 'gredy'; did you mean 'greedy'?"),
        (GOOD.replace(":6701", ""), "line 3, controllers[1].address: should be a host and a port"),
        (GOOD.replace("6701", "6653"), "'127.0.0.1:6653' is used twice"),
        (GOOD.replace("2000/s", "0/s"), "line 4, controllers[1].capacity: should be above zero"),
        (GOOD + "cost = {s1 = 2}\n", "line 5, controllers[1].cost: 's1' should be a datapath id"),
        (
            'listen = "ptcp:6653"\n' + GOOD,
            'line 1, listen: should be a host and a port, such as "127.0.0.1:6653"',
        ),
        ('listen = "999.1.1.1:6653"\n' + GOOD, "line 1, listen: '999.1.1.1' does not appear to be"),
        (GOOD + "cost = {}\n", "names no switch"),
        (GOOD + '[[requests]]\nethertype = "arp"\nport = 53\nfirst = true\n', "can never match"),
        (GOOD + 'tls = {ca = "x", server_name = ".example.org"}\n', "tls.server_name"),
        (GOOD + "[local]\ncost = 2\n", "line 5, local: needs either handler"),
        (GOOD + '[tls]\nca = "no.pem"\ncertificate = "x"\n', "line 6, tls.ca: there is no file"),
        (GOOD + 'tls = {ca = "proxy.toml"}\n', "line 5, controllers[1].tls.ca: is not a certificate"),
        (GOOD + '[pair]\nlisten = "0.0.0.0:6660"\npeer = "127.0.0.1:6661"\n', "line 5, pair: needs tls"),
        (GOOD + '[pair]\nlisten = "127.0.0.1:6660"\npeer = "127.0.0.1:6660"\n', "are the same address"),
        (GOOD + '[pair]\nlisten = "127.0.0.1:6653"\npeer = "127.0.0.1:6660"\n', "is used twice"),
        (GOOD + '[cluster]\ntoken_file = "absent"\n', "absent"),
    ],
)
def test_a_bad_file_gets_one_message(check, text, message):
    outcome = check(text)
    assert (outcome.status, outcome.stderr.count("\n")) == (2, 1)
    assert message in outcome.stderr


def test_tls_to_the_broker_is_refused_with_a_client_that_would_go_without(check, monkeypatch):
    text = GOOD + '[cluster]\nnats = "tls://127.0.0.1:4222"\n'
    assert check(text).status == 0
    monkeypatch.setattr("driftplane.live.setup.version", lambda package: "2.16.0")
    assert "needs nats-py 2.17 or later" in check(text).stderr


def test_the_example_file_is_valid(cli):
    assert cli("serve", "--check", Path(__file__).parents[2] / "examples/proxy/proxy.toml").status == 0


def test_the_wipe_guard_is_warned_of(check):
    assert "stay in force" in check(GOOD + "[sharing]\nwipe_guard_s = 30\n").stderr


def test_a_scheduler_needs_a_centralized_cluster(check):
    outcome = check(GOOD + "[cluster]\n", command=["scheduler"])
    assert (outcome.status, 'should be "centralized"' in outcome.stderr) == (2, True)


def test_listening_beyond_loopback_without_tls_is_warned_of(check):
    assert "without TLS" in check('listen = "0.0.0.0:6653"\n' + GOOD).stderr
    assert "TLS" not in check('listen = "[::1]:6653"\n' + GOOD).stderr


def test_a_port_in_use_gets_one_message(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        (site.folder / "proxy.toml").write_text(f'listen = "127.0.0.1:{taken.getsockname()[1]}"\n' + GOOD)
        command = [sys.executable, "-m", "driftplane", "serve", "proxy.toml"]
        done = subprocess.run(command, cwd=site.folder, capture_output=True, text=True, timeout=60)
    assert (done.returncode, without_compiling(done.stderr).count("\n"), "already in use" in done.stderr) == (
        1,
        1,
        True,
    )
