"""The time-expanded linear programme, written out in full for HiGHS. Time is the last axis."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


def _solve(arrivals, capacity, costs, controllers, backlog, dropped):
    slots = arrivals.shape[1]
    time, queues = np.arange(slots), len(capacity)
    flows = [(switch, to) for switch, to in np.argwhere(np.isfinite(costs))]
    # Variables: the flows, then each queue's backlog, then each switch's drops, all by slot.
    first_backlog, first_drop = len(flows) * slots, (len(flows) + queues) * slots
    size = first_drop + arrivals.size
    objective, equal, at_most = np.zeros(size), [], []
    for index, (switch, to) in enumerate(flows):
        queue, columns = to if to < controllers else controllers + switch, index * slots + time
        objective[columns] = costs[switch, to]
        equal.append((switch * slots + time, columns, 1))
        at_most.append((queue * slots + time, columns, 1))
    for queue in range(queues):
        rows = queue * slots + time
        at_most.append((rows, first_backlog + rows, -1))
        at_most.append((rows[1:], first_backlog + rows[:-1], 1))
        at_most.append((np.full(slots, queues * slots), first_backlog + rows, 1))
    drops = np.arange(arrivals.size)
    equal.append((drops, first_drop + drops, 1))
    at_most.append((np.full(len(drops), queues * slots + 1), first_drop + drops, 1))
    if backlog is None:
        objective[:], objective[first_backlog:first_drop], backlog = 0, 1, arrivals.sum()

    def matrix(parts):
        rows, columns, signs = zip(*parts, strict=True)
        values = np.repeat(signs, [len(each) for each in rows])
        rows, columns = np.concatenate(rows), np.concatenate(columns)
        return coo_array((values, (rows, columns)), (rows.max() + 1, size))

    limits = [*capacity.ravel(), backlog * slots, dropped * slots]
    solved = linprog(objective, matrix(at_most), limits, matrix(equal), arrivals.ravel(), method="highs")
    assert solved.status == 0, solved.message
    return solved.fun / slots


def least_cost(programme, backlog, dropped=0.0):
    return _solve(*programme, backlog, dropped)


def least_backlog(programme):
    return _solve(*programme, None, 0.0)
