"""A proxy file with all that it names: its policy, certificates and secrets."""

import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from driftplane.dispatch.schedule import is_built_in
from driftplane.errors import InputError
from driftplane.files.settings import Document, Key
from driftplane.files.text import read_text
from driftplane.policies.base import Policy
from driftplane.policies.registry import blame_policy, find_policy
from driftplane.proxy.settings import ProxyFile, Tls, is_loopback


@dataclass(frozen=True)
class Setup:
    path: Path
    settings: ProxyFile
    policy: type[Policy]
    accepting: ssl.SSLContext | None
    """For connections from switches."""
    dialling: dict[Tls, ssl.SSLContext]
    """For connections to controllers, and to the partner of a pair."""
    partner: ssl.SSLContext | None
    """For connections from that partner."""
    broker: dict[str, Any]
    """Credentials for NATS, as its client takes them."""

    @contextmanager
    def blaming_policy(self) -> Iterator[None]:
        """An exception from a user's policy becomes one message that points at their line."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if is_built_in(self.policy):
                raise
            raise blame_policy(error, self.policy) from None

    @property
    def warnings(self) -> list[str]:
        settings, found = self.settings, []
        if not settings.tls and not is_loopback(settings.listen):
            found.append(
                f"listening on {settings.listen} without TLS: any host that reaches it can pose as a switch"
            )
        if settings.sharing.wipe_guard_s:
            found.append(
                "sharing.wipe_guard_s is on: rules that a restarted controller means to remove stay in force"
            )
        if settings.metrics and not is_loopback(settings.metrics):
            found.append(f"the status page on {settings.metrics} has no TLS and no password")
        if (cluster := settings.cluster) and not cluster.tls:
            scheme, _, address = cluster.nats.partition("://")
            if scheme != "tls" and not is_loopback(address):
                found.append(f"{cluster.nats} is reached without TLS")
        return found


def load_setup(path: Path, scheduler: bool = False) -> Setup:
    document = Document.read(path)
    settings = document.check(ProxyFile)
    if scheduler and not (settings.cluster and settings.cluster.mode == "centralized"):
        raise document.error("cluster.mode", 'should be "centralized" for a scheduler')
    try:
        policy = find_policy(settings.policy, path.parent)
    except InputError as error:
        raise error if error.file else document.error("policy", error.cause) from None
    outward: list[tuple[Key, Tls | None]] = [(["local"], settings.local.tls if settings.local else None)]
    outward += [(["controllers", index], each.tls) for index, each in enumerate(settings.controllers)]
    pair_tls = settings.pair.tls if settings.pair else None
    outward.append((["pair"], pair_tls))
    return Setup(
        path,
        settings,
        policy,
        _context(document, path.parent, ["tls"], settings.tls, ssl.PROTOCOL_TLS_SERVER)
        if settings.tls
        else None,
        {tls: _context(document, path.parent, [*key, "tls"], tls) for key, tls in outward if tls},
        _context(document, path.parent, ["pair", "tls"], pair_tls, ssl.PROTOCOL_TLS_SERVER)
        if pair_tls
        else None,
        _broker(document, path.parent, settings),
    )


def _context(
    document: Document, folder: Path, key: Key, tls: Tls, side: Any = ssl.PROTOCOL_TLS_CLIENT
) -> ssl.SSLContext:
    for name in "ca", "certificate", "key":
        if (file := getattr(tls, name)) and not (folder / file).is_file():
            raise document.error([*key, name], f"there is no file {folder / file}")
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.check_hostname = side == ssl.PROTOCOL_TLS_CLIENT and tls.check_name
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        name, cause = "ca", "is not a certificate in PEM form"
        context.load_verify_locations(folder / tls.ca)
        if tls.certificate:
            name, cause = "certificate", "needs a PEM certificate and its own key, with no passphrase"
            # The empty password keeps OpenSSL from prompting for one.
            context.load_cert_chain(folder / tls.certificate, folder / tls.key if tls.key else None, "")
    except OSError as error:
        raise document.error([*key, name], cause if isinstance(error, ssl.SSLError) else str(error)) from None
    return context


def _broker(document: Document, folder: Path, settings: ProxyFile) -> dict[str, Any]:
    if (cluster := settings.cluster) is None:
        return {}
    if find_spec("nats") is None:
        raise document.error("cluster", "needs the nats extra: pip install nats-py")
    wants_tls = cluster.tls or cluster.nats.startswith("tls:")
    if wants_tls and tuple(map(int, re.findall(r"\d+", installed := version("nats-py"))[:2])) < (2, 17):
        cause = f"needs nats-py 2.17 or later for TLS, since {installed} goes on without it where the broker has none"
        raise document.error("cluster", cause)
    options: dict[str, Any] = {"user": cluster.user}
    for name, file in ("password", cluster.password_file), ("token", cluster.token_file):
        options[name] = file and read_text(folder / file, 2**16).strip()
    if cluster.tls:
        options["tls"] = _context(document, folder, ["cluster", "tls"], cluster.tls)
        options["tls_hostname"] = cluster.tls.server_name
    return options
