"""The tables of a proxy file."""

import ipaddress
import re
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from driftplane.dispatch import state
from driftplane.dispatch.parameters import STALE_S
from driftplane.errors import suggest
from driftplane.files.settings import Section
from driftplane.model.rates import Rate, per_slot
from driftplane.openflow.wire import switch_name

MOST_CONTROLLERS = state.MOST_CONTROLLERS
ETHERTYPES = {"ipv4": 0x0800, "arp": 0x0806, "ipv6": 0x86DD, "eapol": 0x888E, "lacp": 0x8809}
PROTOCOLS = {"icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}


def host_and_port(address: str) -> tuple[str, int]:
    parts = re.fullmatch(
        r"(?:tcp:)?(?:\[([\w:.%]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?)):(\d{1,5})", address, re.A
    )
    if parts is None or not 0 < int(parts[3]) < 65536:
        raise ValueError('should be a host and a port, such as "127.0.0.1:6653" or "[::1]:6653"')
    return parts[1] or parts[2], int(parts[3])


def is_loopback(address: str) -> bool:
    host = host_and_port(address)[0]
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _address(address: str) -> str:
    host, port = host_and_port(address.strip().lower())
    if host in ("tcp", "ptcp", "ssl", "pssl"):
        raise ValueError(f'should be a host and a port, such as "127.0.0.1:{port}"')
    if ":" in host or host.replace(".", "").isdigit():
        ipaddress.ip_address(host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _positive(rate: float | str) -> float | str:
    if per_slot(rate, 1) <= 0:
        raise ValueError("should be above zero")
    return rate


def _by_switch(table: dict[str, float]) -> dict[str, float]:
    tidy: dict[str, float] = {}
    for written, cost in table.items():
        key = written.strip().lower().replace(":", "").removeprefix("0x")
        if key != "default" and not re.fullmatch("[0-9a-f]{1,16}", key):
            raise ValueError(f"{written!r} should be a datapath id in hexadecimal, or default")
        key = key if key == "default" else switch_name(int(key, 16))
        if key in tidy:
            raise ValueError(f"switch {key} is given twice")
        tidy[key] = cost
    if not tidy:
        raise ValueError("names no switch, and no default")
    return tidy


def _named(numbers: dict[str, int]) -> BeforeValidator:
    def look_up(value: object) -> object:
        if not isinstance(value, str):
            return value
        try:
            return numbers.get(value.strip().lower()) or int(value, 0)
        except ValueError:
            raise ValueError(f"should be a number or a known name{suggest(value, numbers)}") from None

    return BeforeValidator(look_up, json_schema_input_type=int | str)


Address = Annotated[str, AfterValidator(_address)]
Capacity = Annotated[Rate, AfterValidator(_positive)]
Cost = Annotated[float, Field(ge=0, le=1e12)]
Seconds = Annotated[float, Field(gt=0, le=86400)]


class Tls(Section):
    """PEM files, relative to the proxy file."""

    ca: str
    """The authority that must have signed the other side's certificate."""
    certificate: str | None = None
    """The proxy's own certificate."""
    key: str | None = None
    """Its private key, unless the certificate's file holds it."""
    server_name: Annotated[str, Field(pattern=r"^[\w:-]{1,63}(\.[\w-]{1,63})*$")] | None = None
    """The name in a server's certificate, where it is not the host of its address."""
    check_name: bool = True
    """False checks a server's authority but not its name, as certificates from ovs-pki need."""


class ControllerSettings(Section):
    """A controller, which listens for switches as it always did."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """Its name in logs and metrics. Agents that share it must agree on the name."""
    address: Address
    """Where it listens."""
    capacity: Capacity | None = None
    """A first guess at the packet-ins it can handle: a slot, or a rate such as "2000/s"."""
    cost: Cost | Literal["rtt"] | Annotated[dict[str, Cost], AfterValidator(_by_switch)] = 1
    """For a request: a number, "rtt" for the measured round trip in ms, or a table by datapath id."""
    backlog: Literal["model", "replies", "counter"] | None = None
    """Turns measuring off. Its backlog then comes from its capacity, its packet-outs or its counter."""
    counter_url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    """Its Prometheus page."""
    counter: str = "of_packet_ins_total"
    """The counter of packet-ins handled on that page."""
    tls: Tls | None = None
    """Connect with TLS."""

    @model_validator(mode="after")
    def _backlog_has_its_needs(self) -> Self:
        if self.backlog and (self.backlog == "counter") != (self.counter_url is not None):
            raise ValueError('backlog = "counter" and counter_url go together')
        if self.backlog and self.capacity is None:
            raise ValueError(
                "needs a capacity, since it sets backlog. Without backlog, the capacity is measured"
            )
        return self


class Local(Section):
    """What handles the requests that a switch keeps."""

    handler: Literal["learning-switch"] | None = None
    """The built-in handler, for loop-free networks. It knows nothing of a controller's access rules."""
    address: Address | None = None
    """A controller beside the switch, in place of a handler."""
    tls: Tls | None = None
    """Connect to that controller with TLS."""
    cost: Cost = 3
    """For a request that is kept."""
    capacity: Capacity = "1000/s"
    """The requests that each switch can keep."""
    priority: Annotated[int, Field(ge=1, le=65535)] = 1
    """Of the built-in handler's flows."""
    idle_timeout_s: Annotated[int, Field(ge=1, le=65535)] = 10
    """Its flows end after this long unused."""
    hard_timeout_s: Annotated[int, Field(ge=1, le=65535)] = 60
    """Its flows end after this long in any case."""

    @model_validator(mode="after")
    def _one_handler(self) -> Self:
        if (self.handler is None) == (self.address is None):
            raise ValueError('needs either handler = "learning-switch" or address')
        return self


class Rule(Section):
    """Marks the requests that match all of the fields it gives."""

    ethertype: Annotated[int, Field(ge=0, le=65535), _named(ETHERTYPES)] | None = None
    """Inside any VLAN tags: a number, or ipv4, arp, ipv6, eapol or lacp."""
    ip_protocol: Annotated[int, Field(ge=0, le=255), _named(PROTOCOLS)] | None = None
    """A number, or icmp, igmp, tcp, udp, icmpv6 or sctp."""
    port: Annotated[int, Field(ge=0, le=65535)] | None = None
    """The TCP, UDP or SCTP destination port."""
    table: Annotated[int, Field(ge=0, le=254)] | None = None
    """The flow table that sent the request."""
    controller_only: bool = False
    """Never devolve them."""
    first: bool = False
    """Send them ahead of others, to the shortest queue, even when queues are full."""

    @model_validator(mode="after")
    def _marks_something(self) -> Self:
        if not (self.controller_only or self.first):
            raise ValueError("needs controller_only = true or first = true")
        not_ip = self.ethertype not in (None, ETHERTYPES["ipv4"], ETHERTYPES["ipv6"])
        if not_ip and (self.ip_protocol, self.port) != (None, None):
            raise ValueError("can never match: only ipv4 and ipv6 have a protocol or a port")
        if self.port is not None and self.ip_protocol not in (
            None,
            *map(PROTOCOLS.get, ("tcp", "udp", "sctp")),
        ):
            raise ValueError("can never match: only tcp, udp and sctp have ports")
        return self


class Sharing(Section):
    """How controllers that keep their own state share a switch."""

    mode: Literal["requests", "switches"] = "requests"
    """Steer each request, or move whole switches slowly."""
    hold_s: Seconds = 30
    """The least time that a whole switch stays on a healthy controller."""
    move_cost: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """The price of moving a whole switch, in units of a request's cost. Without one, only long waits move it."""
    pin_pairs: bool = True
    """Keep both directions of a pair of Ethernet addresses on one destination."""
    pin_idle_s: Seconds = 30
    """A pin ends after this long without a request."""
    pins: Annotated[int, Field(ge=4, le=2**24)] = 2**17
    """The most pins kept, at 24 bytes each."""
    wipe_guard_s: Annotated[float, Field(ge=0, le=1e9)] = 0
    """For this long after it connects, a controller gets an error if it wipes a table that others use."""


class Limits(Section):
    """Bounds on what a peer can cost the proxy."""

    connections: Annotated[int, Field(ge=1, le=state.MOST_SWITCHES)] = 4096
    """The most connections from switches."""
    handshake_s: Seconds = 10
    """The time allowed for the TLS handshake, and again for the OpenFlow one."""
    echo_timeout_s: Seconds = 1
    """A controller that is silent this long after an echo request is avoided."""
    queue_bytes: Annotated[int, Field(ge=2**16, le=2**28)] = 2**20
    """A connection with this much unsent is full. No more than 16 times as much is kept for it."""
    rate: Capacity | None = None
    """The most packet-ins from a switch. ARP, discovery, link state, 802.1X and those marked first count apart."""
    grace_s: Seconds = 5
    """A switch that nothing can serve is let go after this long, so that its own fail mode starts."""
    stale_s: Seconds = STALE_S
    """A request that has waited this long in the proxy is dropped."""
    drain_s: Seconds = 5
    """The longest wait for controllers' last replies when stopping."""


class Cluster(Section):
    """Several agents that share controllers."""

    nats: Annotated[str, Field(pattern=r"^(nats|tls)://[^\s@/]+$")] = "nats://127.0.0.1:4222"
    """The broker. Credentials go in the keys below, not in this address."""
    mode: Literal["decentralized", "centralized"] = "decentralized"
    """Agents decide alone, or follow `driftplane scheduler`."""
    subject: Annotated[str, Field(pattern=r"^[\w-]+(\.[\w-]+)*$")] = "driftplane"
    """The prefix of NATS subjects, which keeps clusters apart."""
    report_ms: Annotated[float, Field(ge=1, le=250)] = 20
    """The time between an agent's reports."""
    user: str | None = None
    """The NATS user."""
    password_file: str | None = None
    """A file that holds the user's password."""
    token_file: str | None = None
    """A file that holds a NATS token."""
    tls: Tls | None = None
    """Connect to the broker with TLS."""

    @model_validator(mode="after")
    def _whole_credentials(self) -> Self:
        host_and_port(self.nats.partition("://")[2])
        if (self.user is None) != (self.password_file is None):
            raise ValueError("user and password_file go together")
        return self


class Pair(Section):
    """Two proxies that are given to the same switches, one active and one standing by."""

    listen: Address
    """Where this proxy listens for its partner."""
    peer: Address
    """Where the partner listens."""
    tls: Tls | None = None
    """How each proves itself to the other. Required unless both addresses are on loopback."""

    @model_validator(mode="after")
    def _authenticated(self) -> Self:
        if self.listen == self.peer:
            raise ValueError("listen and peer are the same address, but peer should be the other proxy's")
        if not (self.tls or (is_loopback(self.listen) and is_loopback(self.peer))):
            raise ValueError(
                "needs tls, since its link leaves loopback and whoever reaches it could stop the proxy serving"
            )
        if self.tls and not self.tls.certificate:
            raise ValueError("tls needs a certificate to show to the partner")
        return self


class ProxyFile(Section):
    """The file that `driftplane serve` and `driftplane scheduler` read."""

    listen: Address = "127.0.0.1:6653"
    """Where switches connect."""
    metrics: Address | None = None
    """Where /metrics, /health and the status page are served."""
    policy: str = "waterfill"
    """A built-in or installed policy, or file.py:Class."""
    V: Annotated[float, Field(ge=0, le=1e15)] | None = None
    """The weight of cost against backlog."""
    objective: Literal["delay", "cost"] = "delay"
    """What waterfill seeks least of."""
    cost_unit: Literal["ms"] | None = None
    """Says that costs are one-way latencies, which count toward the delay."""
    max_wait_ms: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The p99 wait past which the cost objective yields. Five slots by default."""
    slot_ms: Annotated[float, Field(ge=1, le=1000)] = 10
    """The length of a slot."""
    controllers: Annotated[list[ControllerSettings], Field(max_length=MOST_CONTROLLERS)] = []  # noqa: RUF012
    """The controllers to balance over."""
    local: Local | None = None
    """Turns devolution on."""
    requests: Annotated[list[Rule], Field(max_length=256)] = []  # noqa: RUF012
    """Requests that need special care."""
    sharing: Sharing = Sharing()
    """How controllers share a switch."""
    limits: Limits = Limits()
    """Bounds on connections, queues and rates."""
    tls: Tls | None = None
    """Require TLS, and a certificate, of switches."""
    cluster: Cluster | None = None
    """Work with other agents over NATS."""
    pair: Pair | None = None
    """Stand by for another proxy, and have it stand by for this one."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.controllers and self.local is None:
            raise ValueError("needs at least one [[controllers]] table, or [local]")
        addresses = [self.listen, self.metrics, self.local and self.local.address]
        addresses += [self.pair.listen, self.pair.peer] if self.pair else []
        addresses += [each.address for each in self.controllers]
        for what, values in ("name", [each.name for each in self.controllers]), ("address", addresses):
            for value, count in Counter(values).items():
                if value and count > 1:
                    raise ValueError(f"the {what} {value!r} is used twice")
        if self.tls and not self.tls.certificate:
            raise ValueError("[tls] needs a certificate to show to switches")
        if self.sharing.move_cost is not None and self.sharing.mode != "switches":
            raise ValueError('sharing.move_cost needs mode = "switches"')
        if self.cluster and self.cluster.mode == "centralized" and self.sharing.mode == "switches":
            raise ValueError('a scheduler moves switches every slot, so it cannot go with mode = "switches"')
        if self.cluster and self.cluster.mode == "centralized" and self.slot_ms > 50:
            raise ValueError("a scheduler needs slot_ms of 50 or less, or agents would take it for dead")
        return self

    def per_second(self, rate: float | str) -> float:
        return per_slot(rate, self.slot_ms) * 1000 / self.slot_ms
