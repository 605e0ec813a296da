"""Child processes that end with their parent, however it ends."""

import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from driftplane.errors import DriftplaneError

_SHOWN_BYTES, _SHOWN_LINES = 2**13, 20
_ports_given: set[int] = set()


def find(program: str) -> str | None:
    """Daemons are often in folders that an ordinary user's PATH leaves out."""
    return shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin:/usr/local/sbin")


def free_port() -> int:
    """Never the same one twice, as its first taker may not have started yet."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            if (port := int(probe.getsockname()[1])) not in _ports_given:
                _ports_given.add(port)
                return port


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Program:
    def __init__(
        self, command: Sequence[object], log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        tied = [setpriv, "--pdeathsig", "KILL"] if (setpriv := find("setpriv")) else []
        with log.open("ab") as file:
            self.process = subprocess.Popen(
                [str(word) for word in (*tied, *command)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=environment,
                # Ctrl-C then reaches only the parent, which stops its children in order.
                start_new_session=True,
            )

    def wait_for(self, condition: Callable[[], object], what: str, seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                status = self.process.returncode
                ended = "" if status is None else f": it ended with status {status}"
                raise DriftplaneError(f"gave up waiting for {what}{ended}. {self.last_words()}")
            time.sleep(0.05)

    def last_words(self) -> str:
        with self.log.open("rb") as file:
            file.seek(max(self.log.stat().st_size - _SHOWN_BYTES, 0))
            tail = "\n".join(file.read().decode(errors="replace").splitlines()[-_SHOWN_LINES:])
        return f"The end of its output:\n{tail}" if tail else "It printed nothing."

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """SIGTERM and SIGHUP clean up as Ctrl-C does, and no further signal cuts that short."""

    def unwind(caught: int, _: object) -> None:
        for number in before:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt if caught == signal.SIGINT else SystemExit(128 + caught)

    # One that is ignored stays so, as nohup means it to.
    before = {
        number: handler
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if (handler := signal.getsignal(number)) != signal.SIG_IGN
    }
    for number in before:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
