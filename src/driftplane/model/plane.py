"""The fixed facts of a control plane: who can reach whom, at what cost, and how fast each serves."""

from dataclasses import dataclass, replace

import numpy as np

from driftplane.model.arrays import Flags, Floats, Ints

LOCAL = -1
"""In an association, the destination of a switch that keeps its requests."""

_PROHIBITIVE = 1e7


@dataclass(frozen=True, eq=False)
class ControlPlane:
    """Capacities are mean requests a slot, and costs are per request."""

    switches: tuple[str, ...]
    controllers: tuple[str, ...]
    costs: Floats
    """W: a row a switch and a column a controller, infinite where there is no path."""
    local_cost: Floats
    """alpha for each switch, infinite where the switch may not keep requests."""
    controller_capacity: Floats
    """B."""
    switch_capacity: Floats
    """U."""
    move_cost: float = 0.0
    """The charge each time a switch sends its requests somewhere other than it last did."""
    move_pause: float = 0.0
    """The slots for which such a move holds the switch's requests back."""

    @property
    def reachable(self) -> Flags:
        return np.isfinite(self.costs)

    @property
    def can_devolve(self) -> Flags:
        return np.isfinite(self.local_cost)

    @property
    def capacities(self) -> Floats:
        """Of every queue: the controllers' first, then the switches'."""
        return np.concatenate([self.controller_capacity, self.switch_capacity])

    def rows(self, switches: Ints) -> "ControlPlane":
        """The same controllers with only these switches, which may repeat."""
        return replace(
            self,
            switches=tuple(self.switches[index] for index in switches),
            costs=self.costs[switches],
            local_cost=self.local_cost[switches],
            switch_capacity=self.switch_capacity[switches],
        )

    def tamed(self) -> "ControlPlane":
        """With prohibitive costs, such as the paper's alpha of 2e28, lowered to merely very large ones.

        Sums and differences with the true figures would round every ordinary cost away.
        """
        values = np.unique(np.append(self.costs, self.local_cost))
        values = values[np.isfinite(values) & (values > 0)]
        leaps = np.flatnonzero(values[1:] > _PROHIBITIVE * values[:-1])
        if not leaps.size:
            return self
        ceiling = _PROHIBITIVE * values[leaps[-1]]
        return replace(
            self,
            costs=np.where(self.reachable, np.minimum(self.costs, ceiling), np.inf),
            local_cost=np.where(self.can_devolve, np.minimum(self.local_cost, ceiling), np.inf),
        )
