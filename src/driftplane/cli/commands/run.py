from typing import Annotated

import typer

from driftplane.cli import options, output


def command(
    path: options.ScenarioPath,
    policy: Annotated[str, typer.Option("--policy", "-p", help="A name, or FILE.py:Class.")] = "waterfill",
    V: options.Weight = None,
    slots: options.Slots = None,
    warmup: options.Warmup = None,
    seed: options.Seed = None,
    staleness: options.Staleness = None,
    sets: options.Sets = None,
    outputs: options.Outputs = None,
    hindsight: options.Hindsight = False,
    as_json: output.JsonFlag = False,
) -> None:
    """Simulate one policy.

    \b
    Example:
      driftplane run fat-tree.toml --policy greedy -V 3000
    """
    from driftplane.experiments import wording
    from driftplane.experiments.saving import save_results
    from driftplane.simulation.engine import simulate

    outputs = options.checked_outputs(outputs)
    scenario = options.scenario_from(path, sets, slots, warmup, seed, staleness)
    result = simulate(scenario, policy, V, hindsight=hindsight)
    for file in outputs:
        save_results([result], file)
    remarks = wording.remarks(scenario, [result], hindsight)
    if as_json:
        output.print_json(result.summary())
        for remark in remarks if hindsight else ():
            output.note(remark)
        return
    number = wording.number
    header, (cells,) = wording.table([result])
    rows = list(zip(header, cells, strict=True))
    if result.hindsight_cost is not None:
        rows.insert(header.index("vs hindsight"), ("hindsight cost", number(result.hindsight_cost)))
    rows += [(f"p99 delay of {name}", number(delay.p99, " ms")) for name, delay in result.classes.items()]
    rows += [(f"use of {name}", f"{use:.1%}") for name, use in result.controller_use.items()]
    rows += [(f"settles after {each.event}", number(each.settle_slots, " slots")) for each in result.recovery]
    output.say(f"{scenario.name}: {wording.setting(scenario)}")
    output.print_table(rows)
    for remark in remarks:
        output.say(remark)
