"""Continuous time with one list of events and an object for each request, sharing no code with the engine."""

import heapq
import itertools
import math
from dataclasses import dataclass, field

from tests.simulation.literal import choose

# What happens first, at one instant.
DONE, REACH, SLOT, ARRIVE = range(4)


@dataclass(eq=False)
class Request:
    born: float
    urgent: bool
    trip: float = 0.0
    reached: float = 0.0
    finish: float = math.inf


@dataclass
class Queue:
    usual: float
    rate: float
    limit: float
    coming: int = 0
    serving: Request | None = None
    waiting: list = field(default_factory=list)

    def present(self):
        return len(self.waiting) + (self.serving is not None)


def run(policy, V, plane, arrivals, slots, *, warmup, round_trip, limit, speed, staleness, refresh):
    """`arrivals` are (time, switch, urgent), and `speed(slot)` is the first controller's. Times are in slots."""
    controllers = len(plane.controllers)
    usual = [*plane.controller_capacity, *(plane.switch_capacity * plane.can_devolve)]
    queues = [Queue(rate, rate, math.inf if limit is None else limit) for rate in usual]
    events, order, history, done = [], itertools.count(), [], []
    totals = dict.fromkeys(("served", "dropped", "cost", "backlog"), 0)

    def at(time, kind, *what):
        heapq.heappush(events, (time, kind, next(order), what))

    def begin(queue, time):
        if queue.waiting and not queue.serving:
            queue.waiting.sort(key=lambda each: (not each.urgent, each.reached))
            queue.serving = queue.waiting.pop(0)
            queue.serving.finish = time + 1 / queue.rate
            at(queue.serving.finish, DONE, queue, queue.serving)

    def set_rate(queue, rate, time):
        if not rate:
            totals["dropped"] += queue.present()
            queue.serving, queue.waiting = None, []
        elif queue.serving and rate != queue.rate:
            queue.serving.finish = time + (queue.serving.finish - time) * queue.rate / rate
            at(queue.serving.finish, DONE, queue, queue.serving)
        queue.rate = rate

    for slot in range(slots + 1):
        at(slot, SLOT)
    for time, *what in arrivals:
        at(time, ARRIVE, *what)
    before = 0
    while events:
        time, kind, _, what = heapq.heappop(events)
        totals["backlog"] += sum(each.present() for each in queues) * max(time - max(before, warmup), 0)
        before = time
        unserved = [each.present() + each.coming for each in queues]
        if kind == SLOT and time == slots:
            figures = totals | {"queued": sum(unserved)}
            set_rate(queues[0], usual[0] if queues[0].rate else 0, time)
        elif kind == SLOT:
            set_rate(queues[0], usual[0] * speed(time), time)
            history.append([each.present() + each.coming for each in queues])
            if time % refresh == 0:
                report = history[time - staleness] if time >= staleness else [0] * controllers
        elif kind == ARRIVE:
            switch, urgent = what
            costs = [cost if queues[j].rate else math.inf for j, cost in enumerate(plane.costs[switch])]
            alpha = plane.local_cost[switch] if plane.can_devolve[switch] and not urgent else None
            seen = report if staleness or refresh > 1 else unserved
            j = choose(policy, V, costs, alpha, seen, unserved[controllers + switch])
            if j is None and alpha is None:
                totals["dropped"] += 1
                continue
            totals["cost"] += (alpha if j is None else costs[j]) * (time >= warmup)
            request = Request(time, urgent, 0 if j is None else costs[j] * round_trip)
            queue = queues[controllers + switch if j is None else j]
            queue.coming += 1
            at(time + request.trip / 2, REACH, queue, request)
        elif kind == REACH:
            queue, request = what
            queue.coming -= 1
            request.reached = time
            queue.waiting.append(request)
            if queue.rate:
                begin(queue, time)
            if len(queue.waiting) > (queue.limit if queue.rate else 0):
                queue.waiting.remove(max(queue.waiting, key=lambda each: (not each.urgent, each.reached)))
                totals["dropped"] += 1
        elif what[0].serving is what[1] and what[1].finish == time:
            totals["served"] += 1
            done += [what[1]] * bool(what[1].born >= warmup)
            what[0].serving = None
            begin(what[0], time)
    for key in "cost", "backlog":
        figures[key] /= slots - warmup
    return figures, done
