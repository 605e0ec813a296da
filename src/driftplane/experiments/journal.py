"""The finished runs of a sweep whose output is not written yet.

The file is JSON lines: a header, then a key and a result for each run. Only a line that ends in a line feed
counts, so the process may be killed at any moment.
"""

import json
import os
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from driftplane.errors import DriftplaneError, InputError
from driftplane.simulation.result import Result

FORMAT_VERSION = 1
_KIND = "driftplane sweep journal"
_HEADER = json.dumps({"kind": _KIND, "format_version": FORMAT_VERSION}).encode() + b"\n"


class Journal:
    """`journal_beside` makes one."""

    def __init__(self, path: Path, file: FileIO, wanted: Collection[str | None]) -> None:
        self.path = path
        self.results: dict[str | None, Result] = {}
        """What earlier sweeps finished of the runs wanted."""
        self.unused = 0
        """How many of their runs had other inputs, ran on other code or are damaged."""
        self._file, self._writing = file, threading.Lock()
        file.seek(0)
        with open(file.fileno(), "rb", closefd=False) as lines:
            header = lines.readline(4096)
            if header != _HEADER and _HEADER.startswith(header):
                file.truncate(0)
                self._append(_HEADER)
                return
            self._check(header)
            whole = len(header)
            for line in lines:
                if line.endswith(b"\n"):
                    whole += len(line)
                    self._take(line, wanted)
        # Otherwise the next run would be joined to a torn line, and lost with it.
        file.truncate(whole)

    def _check(self, header: bytes) -> None:
        with suppress(json.JSONDecodeError, UnicodeError, KeyError, TypeError, RecursionError):
            found = json.loads(header)
            if found["kind"] == _KIND and found["format_version"] == FORMAT_VERSION:
                return
            if found["kind"] == _KIND and found["format_version"] > FORMAT_VERSION:
                cause = "was written by a newer driftplane; resume with that one, or delete the file"
                raise InputError(cause, self.path, "format_version")
        raise InputError("is not a sweep's journal; move it, or choose another output", self.path, "line 1")

    def _take(self, line: bytes, wanted: Collection[str | None]) -> None:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            entry = json.loads(line)
            if isinstance(entry["key"], str) and entry["key"] in wanted:
                self.results[entry["key"]] = Result.model_validate(entry["result"])
                return
        self.unused += 1

    def _append(self, data: bytes) -> None:
        with self._writing:
            while data:
                data = data[self._file.write(data) :]

    def add(self, key: str, result: Result) -> None:
        """Any thread may call this."""
        try:
            self._append(json.dumps({"key": key, "result": result.model_dump()}).encode() + b"\n")
            os.fsync(self._file.fileno())
        except OSError as error:
            raise DriftplaneError(f"{self.path}: cannot be written: {error.strerror or error}") from None


def _claim(file: FileIO, path: Path) -> None:
    """The system drops the lock when its holder dies, so a killed sweep leaves none behind."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("is in use by another sweep with the same output", path) from None
        except OSError:
            # Some network filesystems have no locks, which is no reason to refuse the sweep.
            return


@contextmanager
def journal_beside(output: str | os.PathLike[str], wanted: Collection[str | None]) -> Iterator[Journal]:
    """OUTPUT.journal, which is removed once the block ends without an error."""
    path = Path(f"{os.path.realpath(output) if os.path.islink(output) else os.fspath(output)}.journal")
    try:
        if path.exists() and not path.is_file():
            raise InputError("cannot be written: it is not an ordinary file", path)
        path.parent.mkdir(parents=True, exist_ok=True)
        file = FileIO(path, "a+")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", path) from None
    with file:
        _claim(file, path)
        try:
            journal = Journal(path, file, wanted)
        except OSError as error:
            raise InputError(f"cannot be used: {error.strerror or error}", path) from None
        needed = False
        try:
            yield journal
        except BaseException:
            needed = os.fstat(file.fileno()).st_size > len(_HEADER)
            raise
        finally:
            if sys.platform == "win32":
                # There, an open file cannot be removed.
                file.close()
            if not needed:
                with suppress(OSError):
                    path.unlink()
