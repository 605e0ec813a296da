"""Runs as bytes, for a process that has driftplane but none of the user's files.

A scenario travels as the arrays built from its files, so a worker reads nothing and places no controllers.
"""

import copy
import io
import pickle
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from types import CodeType, ModuleType

from driftplane.policies.base import Policy
from driftplane.scenario.scenario import Scenario


def packed_scenario(scenario: Scenario) -> bytes:
    # Protocol 5 keeps arrays read-only, and Numba would compile anew for ones that are not.
    # The copy is for a run in another thread, which may add what it has worked out.
    return pickle.dumps(copy.copy(scenario), 5)


def _is_the_users(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    return (
        file is not None
        and module.partition(".")[0] not in {"driftplane", *sys.stdlib_module_names}
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    )


def _code_in(file: str, make: Callable[..., CodeType], parts: tuple[object, ...]) -> CodeType:
    return make(*parts).replace(co_filename=file)


def packed_with_code(value: object, homes: Iterable[str]) -> bytes:
    """What it uses of those of these modules that are not installed goes with it, as it is now."""
    import cloudpickle

    usual = cloudpickle.Pickler.dispatch_table

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        # cloudpickle leaves out the name of a function's file, which a message about a fault in it needs.
        dispatch_table = usual.new_child(
            {CodeType: lambda code: (_code_in, (code.co_filename, *usual[CodeType](code)))}
        )

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[home] for home in set(homes) - registered if _is_the_users(home)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(packed := io.BytesIO()).dump(value)
        return packed.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def packed_class(kind: type[Policy]) -> bytes:
    """With every module of the user's, since a script may have set something in one after importing it."""
    return packed_with_code(
        kind,
        [
            name
            for name, module in list(sys.modules.items())
            if type(module) is ModuleType and module.__name__ == name
        ],
    )
