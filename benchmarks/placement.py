"""`place` beside adding the best site one at a time. A network file may be given."""

import sys
import time

import driftplane
from driftplane.topology.placement.median import added

COUNT = 10


def main():
    network = driftplane.read_network(sys.argv[1:] or "topohub:gabriel/500/0")
    metric = "hops" if network.coordinates is None else "latency"
    distance = network.distances(metric)
    nearest = distance[added(distance, [], COUNT)].min(axis=0)
    print(
        f"{COUNT} sites among {len(network.nodes)} nodes\n"
        f"one at a time: mean {nearest.mean():.3f}, worst {nearest.max():.3f}"
    )
    for objective in "mean", "worst":
        for capacity in None, 1.05 * len(network.nodes) / COUNT:
            start = time.perf_counter()
            found = driftplane.place(network, COUNT, objective, metric, capacity=capacity)
            print(
                f"{objective:6}{'with capacity' if capacity else '':14}{getattr(found, objective):7.3f}, "
                f"within {found.gap:5.1%} of the best, in {time.perf_counter() - start:.1f} s"
            )


if __name__ == "__main__":
    main()
