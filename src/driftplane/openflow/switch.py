"""A switch's one connection, as the controllers that share it see it."""

from driftplane.openflow.connection import Connection, Context, Transport
from driftplane.openflow.xids import Tags


class SwitchConnection(Connection):
    side = "switch"
    probe_after = 5
    give_up_after = 20

    def __init__(self, transport: Transport, peer: str, context: Context, now: float) -> None:
        super().__init__(transport, f"the switch at {peer}", context, now)
        self.peer = peer
        self.name = ""
        self.tags: Tags[Connection] = Tags()
        self.writers: set[str] = set()
        """The addresses of the controllers that have added flows."""

    def others_were_first(self, opened: float) -> bool:
        raise NotImplementedError
