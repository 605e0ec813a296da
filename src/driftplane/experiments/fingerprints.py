"""A key for each run, which changes with anything that can change its result.

A scenario's files count through the arrays that were read from them. Reading them again here could describe a
newer file than the one that is simulated, and would miss networks that come from a package.
"""

import dataclasses
import hashlib
import inspect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from driftplane.experiments.batch import Run, policy_class
from driftplane.scenario.scenario import Scenario
from driftplane.version import __version__


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).data
    elif dataclasses.is_dataclass(value):
        # Notes spell out paths as they were typed, and change no figure.
        names = [field.name for field in dataclasses.fields(value) if field.name != "notes"]
        yield from _pieces(tuple(getattr(value, name) for name in names))
    elif isinstance(value, tuple) and not all(isinstance(each, str) for each in value):
        yield b"("
        for each in value:
            yield from _pieces(each)
        yield b")"
    else:
        yield f"{value!a},".encode()


def _digest(*values: object) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(values):
        digest.update(piece)
    return digest.hexdigest()


def _installed_code(name: str) -> str:
    """A package's policy can be edited or upgraded while its name stays."""
    sources = []
    for kind in policy_class(name).__mro__:
        with suppress(TypeError, OSError):
            sources.append(Path(inspect.getfile(kind)).read_bytes())
    return _digest(*sources)


@cache
def _own_code() -> str:
    """Policies and the engine can change while the release number stays, and a sweep must not mix the two."""
    package = Path(__file__).parents[1]
    return _digest(*(hashlib.sha256(file.read_bytes()).digest() for file in sorted(package.rglob("*.py"))))


def fingerprints(runs: Sequence[Run]) -> list[str | None]:
    """None for a policy given as a class, whose behaviour can rest on any state of the calling program."""
    of_shared, of_installed = cache(_digest), cache(_installed_code)

    @cache
    def of_scenario(scenario: Scenario) -> str:
        return _digest(scenario.tables, scenario.plane, scenario.world, of_shared(scenario.workload))

    return [
        _digest(
            __version__,
            _own_code(),
            # NumPy may change its random streams in any release.
            np.__version__,
            of_scenario(run.scenario),
            run.policy,
            of_shared(run.file) if run.file else of_installed(run.policy),
            None if run.V is None else float(run.V),
        )
        if isinstance(run.policy, str)
        else None
        for run in runs
    ]
