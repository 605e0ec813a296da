"""Copies of the user's controller program."""

import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path

from driftplane.errors import DriftplaneError, InputError
from driftplane.lab import supervisor
from driftplane.lab.programs import Program, find, free_port, is_listening

_START_S = 60


def command_words(command: str) -> list[str]:
    """Split as a shell would, but not run by one."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"cannot be split into words: {error}", place="--controller") from None
    if not any("{port}" in word for word in words):
        raise InputError("needs {port} where the port to listen on goes", place="--controller")
    if not (program := find(os.path.expanduser(words[0]))):
        cause = f"there is no program {words[0]!r} that can be run"
        if "=" in words[0]:
            cause += "; to set a variable, begin with env"
        elif os.path.isfile(words[0]):
            cause += "; begin with its interpreter, such as python, or make it executable and give its path"
        raise InputError(cause, place="--controller")
    return [program, *words[1:]]


class Copy(Program):
    """It is stopped together with whatever it has started."""

    def __init__(self, words: list[str], folder: Path, environment: Mapping[str, str]) -> None:
        self.port, self.killed = free_port(), False
        super().__init__(
            [sys.executable, "-I", "-S", supervisor.__file__]
            + [word.replace("{port}", str(self.port)) for word in words],
            folder / f"controller-{self.port}.log",
            {**environment, "PYTHONDONTWRITEBYTECODE": "1", "PYTHONUNBUFFERED": "1"},
        )

    def wait_until_listening(self) -> None:
        self.wait_for(
            lambda: is_listening(self.port), f"the controller to listen on port {self.port}", _START_S
        )

    def check_alive(self) -> None:
        if not self.killed and (status := self.process.poll()) is not None:
            raise DriftplaneError(f"a controller ended by itself, with status {status}. {self.last_words()}")

    def kill(self) -> None:
        self.killed = True
        self.process.send_signal(supervisor.KILL)
