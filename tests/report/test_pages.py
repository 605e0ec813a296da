from pathlib import Path

import numpy as np
import pytest

from driftplane import Comparison, compare, load_scenario, save_charts, write_report
from driftplane.paper.theory import Bounds
from driftplane.report.comparison import _trade_off
from tests.simulation.cases import paper

HOSTILE = "<script>document.title='x'<$^$"


def opened(page, path, images):
    """Loads a page, and checks that it fetches nothing, draws every chart and fits a phone."""
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 100)") == [True] * images
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_the_report_leads_with_the_answer_and_keeps_names_as_text(page, tmp_path):
    (tmp_path / "w.csv").write_text(f"switch,{HOSTILE},_b\ns,1,\nt,2,1\n")
    file = tmp_path / f"{HOSTILE}.toml"
    file.write_text(
        '[network]\ncosts = "w.csv"\n[controllers]\ncapacity = 1\n[traffic]\nrate = 50\n[run]\nslots = 99'
    )
    comparisons = [
        compare(paper(ports=4, changes={"run.slots": 1000}), curves=True),
        compare(load_scenario(file)),
    ]
    write_report(comparisons, tmp_path / "report.html")
    opened(page, tmp_path / "report.html", 6)
    healthy, overloaded = page.locator(".answer").all_inner_texts()
    assert (
        f"Use {comparisons[0].best.policy}" in healthy
        and f"{comparisons[0].best.gap:.2%}".lstrip("-") in healthy
    )
    assert overloaded.startswith(f"{HOSTILE}. Overloaded")
    assert page.locator("script").count() == 0
    save_charts(comparisons[:1], tmp_path / "charts")
    assert (
        sorted(file.read_bytes()[:4] for file in (tmp_path / "charts").iterdir())
        == [b"%PDF"] * 3 + [b"\x89PNG"] * 3
    )


def test_the_report_draws_the_hindsight_frontier_under_every_run(page, tmp_path):
    changes = {"run.slots": 100, "traffic.cycle": {"period": 50, "amplitude": 0.1}}
    scenario = load_scenario(Path(__file__).parents[2] / "examples/germany50.toml", changes)
    asked = compare(scenario, ["greedy", "static"], curves=True, hindsight=True)
    for comparison in asked, Comparison(scenario, asked.results, asked.curves):
        lines = {line.get_label(): line for line in _trade_off(comparison).figure.axes[0].lines}
        for run in *asked.results, *asked.curves["greedy"]:
            drawn = scenario.optimal_cost * (
                1 + np.interp(run.backlog, *lines["hindsight bound"].get_data()) / 100
            )
            assert drawn == pytest.approx(run.hindsight_cost, rel=0.003) and drawn <= run.cost
    write_report([asked], tmp_path / "report.html")
    opened(page, tmp_path / "report.html", 4)
    assert {"vs hindsight", "p99 set-up"} < set(page.locator("th").all_inner_texts())
    assert "out of reach" in page.inner_text("body")


def test_a_chart_says_why_it_has_no_frontier():
    results = compare(paper(changes={"run.slots": 10}), ["static"]).results
    assert (
        "only with --hindsight"
        in _trade_off(Comparison(paper(changes={"run.slots": 2000}), results, {})).caption
    )
    assert "hindsight takes at most" in _trade_off(Comparison(paper(), results, {})).caption


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    from driftplane import reproduce

    folder = tmp_path_factory.mktemp("paper")
    return folder, reproduce(folder, quick=True)


def test_verdicts_that_follow_from_arithmetic(reproduced):
    def verdict(start):
        return next(claim.verdict for claim in reproduced[1] if claim.claim.startswith(start))

    assert verdict("The example's") == verdict("alpha is") == verdict("JSQ is greedy") == "holds"
    assert (
        verdict("Static's backlog variance grows")
        == verdict("The variance of minimum-cost")
        == "does not hold"
    )
    assert verdict("Without devolution, random") == "cannot be tested as stated"


def test_the_papers_page(page, reproduced):
    folder, claims = reproduced
    opened(page, folder / "index.html", 12)
    assert page.locator("td:last-child").all_inner_texts() == [claim.verdict for claim in claims]


def test_the_theorems_constants():
    bounds = Bounds.of(paper())
    assert bounds.K == 600**2 * (12 + 720 + 720**2) / 2
    assert bounds.epsilon == pytest.approx((7200 + 7200 - 24 * 200 - 696 * 5.88) / 720)


def test_scenarios_with_like_names_keep_their_own_charts(tmp_path):
    text = '[network]\ntopology = "fat-tree"\nports = 4\n[controllers]\ncapacity = 99\n[traffic]\n[run]\nslots = 50'
    comparisons = []
    for name in "a b.toml", "A_b.toml":
        (tmp_path / name).write_text(text)
        comparisons.append(compare(load_scenario(tmp_path / name), ["static"]))
    save_charts(comparisons[:1], tmp_path / "one")
    save_charts(comparisons, tmp_path / "both")
    one, both = ({path.name.casefold() for path in (tmp_path / name).iterdir()} for name in ("one", "both"))
    assert len(both) == 2 * len(one) > 0
