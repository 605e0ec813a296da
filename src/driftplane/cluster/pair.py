"""Two proxies given to the same switches. For each switch one is active, and the other stands by.

The switch itself is the arbiter. A proxy serves it only as its master, and a switch has one master, so no
request is handled twice whatever the two believe. While they see each other, they agree on who claims what.
When they do not, the active one keeps raising the switch's generation id, and the standby claims the switch only
once that has stood still for a lease. A claim jumps far ahead, so the old master's next raise is stale.
"""

import logging
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from driftplane.cluster.reports import Standing
from driftplane.openflow.session import Session
from driftplane.openflow.wire import MASTER, SLAVE
from driftplane.proxy.proxy import Proxy

log = logging.getLogger(__name__)

_BEAT_S = 0.1
_SIGHT_S = 0.35
_BEATS_A_LEASE = 4
# With many switches the beats come more slowly, so that they cannot take the whole processor.
_MOST_BEATS_A_SECOND = 5000
# How long the younger proxy leaves a new switch for the older one to connect to.
_DEFER_S = 1.0
_RESIGN_S = 1.0
_REVIEW_S = 0.05
# On stopping, a switch is handed over once its controllers have been quiet for the first, or after the second.
_QUIET_S, _HANDOVER_S = 0.02, 0.06
# Switches find a partner that has just started within this long: Open vSwitch tries every 8 s at least.
_FOUND_S = 10.0


@dataclass
class _Claim:
    watched: float
    """Since when the generation id has been watched."""
    asked: float = -math.inf
    claiming: bool = False
    active: bool = False
    demoted: float = -math.inf
    yielded: bool = False
    """The partner took it while out of sight."""


class Pairing:
    def __init__(self, proxy: Proxy, name: str, started: float, now: float) -> None:
        """`started` is by the wall clock, and only settles which of the two is the older."""
        self.send: Callable[[Standing], None] = lambda standing: None
        self.absent = False
        """The partner's address refuses connections."""
        self._proxy = proxy
        self._name = name
        self._started = started
        self._claims: dict[Session, _Claim] = {}
        self._partner: Standing | None = None
        self._theirs: frozenset[str] = frozenset()
        self._held: frozenset[str] = frozenset()
        self._heard = self._sent = self._reviewed = -math.inf
        self._stopped = math.inf
        self._met = -math.inf
        """When this run of the partner was first heard."""
        self._news = True
        self._sighted = self._warned = self._lingered = False
        self._takeovers = 0
        proxy.on_role = self._review

    def sees_partner(self, now: float) -> bool:
        return now - self._heard < _SIGHT_S

    def summary(self, now: float) -> dict[str, Any]:
        active = sum(claim.active for claim in self._claims.values())
        assert self._proxy.settings.pair
        return {
            "peer": self._proxy.settings.pair.peer,
            "connected": self.sees_partner(now),
            "active": active,
            "standby": len(self._claims) - active,
            "takeovers": self._takeovers,
        }

    def connected(self) -> None:
        """There is a new connection to the partner, which has to be told everything."""
        self.absent, self._news = False, True

    def hear(self, standing: Standing, now: float) -> None:
        if standing.proxy == self._name:
            return
        if not self._partner or self._partner.proxy != standing.proxy:
            self._met = now
        self._partner, self._heard = standing, now
        if standing.active is not None and standing.standby is not None:
            self._theirs, self._held = (
                frozenset(standing.active),
                frozenset(standing.active + standing.standby),
            )
            self._reviewed = -math.inf

    def lost(self) -> None:
        """The partner's connection has ended. What it said on leaving still holds for a moment."""
        if not (self._partner and self._partner.leaving):
            self._heard = -math.inf

    def tick(self, now: float) -> None:
        if self._sighted != self.sees_partner(now):
            self._sighted, self._news = not self._sighted, True
            log.log(
                logging.INFO if self._sighted else logging.WARNING,
                "the partner is %s sight",
                "in" if self._sighted else "out of",
            )
        if self._proxy.draining:
            self._hand_over(now)
        if now - self._reviewed >= _REVIEW_S:
            self._reviewed = now
            for session in list(self._claims):
                self._review(session, now)
        if self._news or now - self._sent >= _BEAT_S:
            self._tell(now)

    def may_stop(self, now: float) -> bool:
        """Not while switches have yet to find a partner that has just started, since nothing would serve them."""
        if (
            not self.sees_partner(now)
            or now - self._met >= _FOUND_S
            or (self._partner and self._partner.leaving)
        ):
            return True
        missing = sum(claim.active and each.name not in self._held for each, claim in self._claims.items())
        if missing and not self._lingered:
            self._lingered = True
            log.info("serving on until the partner has all switches; it lacks %d", missing)
        return not missing

    def leave(self, now: float) -> None:
        """The proxy has closed all its connections."""
        self._news = True
        self._tell(now)

    def _tell(self, now: float) -> None:
        standing = Standing(
            proxy=self._name,
            started=self._started,
            sees_you=self.sees_partner(now),
            leaving=self._proxy.draining,
        )
        if self._news:
            claims = [
                (each.name, claim.active or claim.claiming)
                for each, claim in self._claims.items()
                if not each.closed
            ]
            standing.active = [name for name, active in claims if active]
            standing.standby = [name for name, active in claims if not active]
        self._sent, self._news = now, False
        self.send(standing)

    def _hand_over(self, now: float) -> None:
        """The controllers see the old connection end before the new one begins, which is what they expect."""
        self._stopped = min(self._stopped, now)
        last = max(self._stopped, *(each.worked for each in self._proxy.destinations), -math.inf)
        if self.sees_partner(now) and (now - last >= _QUIET_S or now - self._stopped >= _HANDOVER_S):
            for session in [each for each in self._claims if each.name in self._held and not each.closed]:
                self._proxy.disconnected(session, now, "shutdown")
                self._news = True

    def _review(self, session: Session, now: float) -> None:
        if session.closed:
            self._news |= self._claims.pop(session, None) is not None
            return
        if session not in self._claims:
            self._claims[session], self._news = _Claim(now), True
            session.own_role.ask()
        claim, role = self._claims[session], session.own_role
        if claim.active:
            self._keep(session, claim, now)
        elif role.pending:
            pass
        elif claim.claiming:
            claim.claiming, claim.watched, self._news = False, now, True
            if role.role == MASTER and not role.stale:
                self._activate(session, claim, now)
            else:
                role.ask()
        elif self._proxy.draining or not self._is_free(session, claim, now):
            self._stand_by(session, claim, now)
        elif role.supported:
            claim.claiming, self._news = True, True
            # At random, so that of two claims made at once, one is older.
            role.take(MASTER, random.randrange(2**24, 2**40))
        else:
            if not self._warned:
                log.warning("%s has no roles, so it cannot arbitrate between the pair", session.label)
            self._warned = True
            self._activate(session, claim, now)

    def _activate(self, session: Session, claim: _Claim, now: float) -> None:
        claim.active, self._news = True, True
        self._takeovers += 1
        self._proxy.admit(session, now)

    def _keep(self, session: Session, claim: _Claim, now: float) -> None:
        role, sighted = session.own_role, self.sees_partner(now)
        contested = sighted and session.name in self._theirs
        if (role.role != MASTER or role.stale) if role.supported else (contested and not self._is_older()):
            log.warning("standing by for %s, which the partner has taken", session.label)
            claim.active, claim.yielded, claim.watched, self._news = False, not sighted, now, True
            claim.demoted = now
            self._proxy.stand_down(session, now)
        elif role.supported and not role.pending and now - claim.asked >= self._beat_s():
            seen = sighted and self._partner and self._partner.sees_you
            if contested or not (seen or role.has_generations):
                claim.asked = now
                role.ask()
            elif not seen:
                claim.asked = now
                role.take(MASTER, 1)

    def _is_free(self, session: Session, claim: _Claim, now: float) -> bool:
        """Whether this proxy should take a switch that it stands by for."""
        role = session.own_role
        if self.sees_partner(now):
            assert self._partner
            claim.watched, claim.yielded = now, False
            # A proxy that has been frozen reads old reports, from before the partner took over.
            if session.name in self._theirs or now - claim.demoted < _DEFER_S:
                return False
            alone = session.name not in self._held and now - session.opened >= _DEFER_S
            return self._partner.leaving or self._is_older() or alone
        lease = _BEATS_A_LEASE * self._beat_s()
        if role.supported and role.has_generations:
            return role.told - max(role.changed, claim.watched) >= lease
        # The switch cannot show whether the partner lives. Two that took it back and forth would serve nobody.
        return now - claim.watched >= lease and (not claim.yielded if role.supported else self.absent)

    def _stand_by(self, session: Session, claim: _Claim, now: float) -> None:
        role = session.own_role
        if not role.supported:
            return
        if role.has_generations and not self.sees_partner(now):
            if now - claim.asked >= self._beat_s() / 2:
                claim.asked = now
                role.ask()
        elif session.name in self._theirs and role.role != SLAVE and now - claim.asked >= _RESIGN_S:
            # Only to spare the switch from sending every packet-in twice.
            claim.asked = now
            if role.stale:
                role.stale = False
                role.ask()
            else:
                role.take(SLAVE)

    def _is_older(self) -> bool:
        assert self._partner
        return (self._started, self._name) < (self._partner.started, self._partner.proxy)

    def _beat_s(self) -> float:
        return max(_BEAT_S, len(self._claims) / _MOST_BEATS_A_SECOND)
