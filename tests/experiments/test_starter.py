import pytest

EXPORTS = [
    ["onos_devices.json", "onos_links.json"],
    ["ryu_switches.json", "ryu_links.json"],
    ["mininet_net.txt"],
]


def runs(cli, tmp_path, *files):
    starter = tmp_path / "new" / "start.toml"
    found = cli("inspect", *files, "--starter", starter, "--json").json
    return found, cli("run", starter, "--policy", "greedy", "--json").json


@pytest.mark.parametrize("names", EXPORTS)
def test_a_starter_for_an_export_runs(cli, tmp_path, shared_data, names):
    _, result = runs(cli, tmp_path, *(shared_data / "topologies/exports" / name for name in names))
    assert result["arrived"] > 0 and result["optimal_cost"] is not None


@pytest.mark.parametrize("name", ["zeek_conn_wikipedia.log", "of13_lab3.pcap", "datacenter_flow_starts.csv"])
@pytest.mark.parametrize("network", [[], ["topohub:topozoo/Abilene"]])
def test_a_starter_replays_every_request_of_a_trace(cli, tmp_path, shared_data, name, network):
    found, result = runs(cli, tmp_path, shared_data / "traffic" / name, *network)
    assert result["arrived"] == found.get("trace", found)["requests"]


def test_a_trace_keeps_its_switches_where_the_network_has_them(cli, tmp_path):
    (tmp_path / "costs.csv").write_text("switch,a\nx,1\ny,100\n")
    (tmp_path / "trace.csv").write_text("slot,switch,requests\n0,x,50\n")
    assert runs(cli, tmp_path, tmp_path / "costs.csv", tmp_path / "trace.csv")[1]["cost"] == 50


def test_a_starter_overwrites_nothing(cli, tmp_path):
    (tmp_path / "mine.toml").write_text("# mine")
    assert cli("inspect", "topohub:topozoo/Abilene", "--starter", tmp_path / "mine.toml").status == 2
    assert (tmp_path / "mine.toml").read_text() == "# mine"


def test_a_name_that_matches_no_switch_is_warned_of(cli, tmp_path):
    (tmp_path / "trace.csv").write_text("slot,switch,requests\n0,Chicago,5\n1,Denvr,1\n")
    outcome = cli(
        "inspect", "topohub:topozoo/Abilene", tmp_path / "trace.csv", "--starter", tmp_path / "s.toml"
    )
    assert outcome.status == 0 and "did you mean 'Denver'" in outcome.stderr and "spreads" in outcome.stderr
