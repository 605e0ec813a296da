"""waterfill with a price on moves, beside the policies that move whole switches, on load that changes.

    python benchmarks/migration.py ABILENE.csv CESNET.csv FLOW_STARTS.csv [--price P] [--set KEY=VALUE] [--seed N]

The files and the cases are those of changing.py. Costs include the price of moves.
"""

import argparse
import json
import warnings

from changing import scenarios

import driftplane

RIVALS = "elasticon", "matching", "onos"
HEADING = f"""\
{"":45}{"waterfill":>32}{"".join(f"{name:>20}" for name in RIVALS)}
series  network    a row  bursts peak timing     cost    p99  moves/s    fewer{"     cost     p99   " * 3}"""


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--price", type=float, default=100)
    parser.add_argument("--set", action="append", default=[], help="a scenario key, with a JSON value")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if len(arguments.files) not in (0, 3):
        parser.error("give all three files, or none")
    warnings.simplefilter("ignore", driftplane.InputWarning)
    changes = {key: json.loads(value) for key, _, value in (each.partition("=") for each in arguments.set)}
    print(HEADING)
    wins, fewer = dict.fromkeys(RIVALS, 0), []
    for label, scenario in scenarios(arguments.files, arguments.seed):
        free = driftplane.simulate(scenario.changed(changes | {"switches.move_pause_ms": 0}), "waterfill")
        priced = scenario.changed(changes | {"switches.move_cost": arguments.price})
        ours = driftplane.simulate(priced, "waterfill")
        fewer.append(free.moves / ours.moves if ours.moves else float("inf"))
        line = f"{label}{ours.cost:7,.0f}{ours.delay_ms.p99:7.1f}{ours.moves_per_s:9.2f}{fewer[-1]:9,.0f}"
        for name in RIVALS:
            theirs = driftplane.simulate(priced, name)
            dearer, slower = ours.cost >= theirs.cost, ours.delay_ms.p99 > theirs.delay_ms.p99
            wins[name] += not (dearer or slower)
            line += f"{theirs.cost:9,.0f}{' *'[dearer]}{theirs.delay_ms.p99:9,.1f}{' *'[slower]}"
        print(line, flush=True)
    print(
        "* marks a figure in which waterfill loses; fewer is its moves with no price over its moves with one"
    )
    for name, count in wins.items():
        print(f"cheaper than {name} with no higher p99: {count} of {len(fewer)}")
    print(f"at least 100 times fewer moves: {sum(each >= 100 for each in fewer)} of {len(fewer)}")


if __name__ == "__main__":
    main()
