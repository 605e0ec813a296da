"""A short connection, on behalf of no switch, that finds out whether a controller speaks one version."""

from collections import Counter
from dataclasses import replace

from driftplane.openflow import hello
from driftplane.openflow.connection import Connection, Context, Transport


class Trial(Connection):
    side = "controller"

    def __init__(self, transport: Transport, name: str, version: int, context: Context, now: float) -> None:
        # Its end is no news, so it is not counted.
        super().__init__(
            transport, f"a trial of controller {name!r}", replace(context, closes=Counter()), now
        )
        self.version = version
        self.speaks = False
        self.send(hello.hello(version))

    def close(self, reason: str, detail: str = "") -> None:
        super().close(reason)

    def _greeted(self, offer: hello.Offer) -> None:
        if offer.promises(self.version) or not offer.allows(self.version):
            self.speaks = offer.promises(self.version)
            self.close("tried")
        else:
            # Only its next message shows it: a refusal, or the start of its handshake.
            self._agree(self.version)

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        self.speaks = True
        self.close("tried")
        return end

    def _end(self, reason: str) -> None:
        pass
