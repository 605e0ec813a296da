"""Finding a policy by name: built in, in a user's file, or registered by an installed package."""

import hashlib
import importlib
import os
import sys
import traceback
import types
from importlib.metadata import entry_points
from pathlib import Path

from driftplane.errors import InputError, suggest
from driftplane.files.text import read_text
from driftplane.policies.base import Policy

MOST_BYTES = 16 * 2**20
ENTRY_POINT_GROUP = "driftplane.policies"

BUILT_IN = {
    "waterfill": "waterfill.Waterfill",
    "greedy": "greedy.Greedy",
    "static": "static.Static",
    "random": "random.Random",
    "jsq": "jsq.ShortestQueue",
    "onos": "onos.Onos",
    "elasticon": "elasticon.Elasticon",
    "matching": "matching.Matching",
    "static-devolution": "static_devolution.StaticDevolution",
    "round-robin": "round_robin.RoundRobin",
    "two-choices": "two_choices.TwoChoices",
}


def file_and_class(name: str) -> tuple[str, str] | None:
    """None unless the name has the form FILE.py:Class."""
    file, _, attribute = name.rpartition(":")
    return (file, attribute) if file.lower().endswith(".py") else None


def find_policy(name: str, folder: str | os.PathLike[str] = ".") -> type[Policy]:
    """`name` is a built-in name, an entry point's name, or `file.py:Class` relative to `folder`."""
    if parts := file_and_class(name):
        path = Path(folder, parts[0])
        return policy_from_source(read_text(path, MOST_BYTES), path, parts[1])
    if name.lower().endswith(".py"):
        raise InputError(f"name the class too, as in {name}:MyPolicy", place="policy")
    if home := BUILT_IN.get(name.lower()):
        module, _, attribute = home.rpartition(".")
        return _checked(getattr(importlib.import_module(f"driftplane.policies.{module}"), attribute), name)
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        raise InputError(f"unknown policy {name!r}{suggest(name, [*BUILT_IN, *installed.names])}")
    try:
        found = installed[name].load()
    except Exception as error:
        raise blame(error, installed[name].value) from None
    return _checked(found, name)


def blame(error: BaseException, file: str) -> InputError:
    """An exception from a user's code, as one message that points at their line."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    if isinstance(error, SyntaxError) and error.filename == file:
        return InputError(f"SyntaxError: {error.msg}", file, f"line {error.lineno}")
    return InputError(
        f"{type(error).__name__}: {error}", file, f"line {frames[-1].lineno}" if frames else None
    )


def blame_policy(error: BaseException, kind: type[Policy]) -> InputError:
    """As `blame`, in the file that defines `kind`. A message that is ours already stays as it is."""
    return (
        error if isinstance(error, InputError) else blame(error, str(sys.modules[kind.__module__].__file__))
    )


def policy_from_source(source: str, path: Path, attribute: str) -> type[Policy]:
    digest = hashlib.sha256(ascii((path, source)).encode()).hexdigest()
    module = types.ModuleType(f"_driftplane_user_{digest[:12]}")
    module.__file__ = str(path)
    # Dataclasses and pickling look a class's module up by name.
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise blame(error, str(path)) from None
    if not hasattr(module, attribute):
        own = [
            key for key, value in vars(module).items() if getattr(value, "__module__", 0) == module.__name__
        ]
        raise InputError(f"defines no class {attribute!r}{suggest(attribute, own)}", path)
    return _checked(getattr(module, attribute), attribute, path)


def _checked(found: object, name: str, file: Path | None = None) -> type[Policy]:
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"{name} should be a subclass of driftplane.Policy", file)
    return found
