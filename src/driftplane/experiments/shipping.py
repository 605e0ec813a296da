"""Runs as bytes, for a process that has driftplane but none of the user's files.

A scenario travels as the arrays built from its files, so a worker reads nothing and places no controllers.
"""

import pickle
import sys
from pathlib import Path

from driftplane.errors import InputError
from driftplane.experiments.batch import Run
from driftplane.scenario.scenario import Scenario


def packed_scenario(scenario: Scenario) -> bytes:
    # Protocol 5 keeps arrays read-only, and Numba would compile anew for ones that are not.
    return pickle.dumps(scenario, 5)


def _is_the_users(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    return (
        file is not None
        and module.partition(".")[0] not in {"driftplane", *sys.stdlib_module_names}
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    )


def packed_policy(run: Run) -> bytes:
    """A class from a module that is not installed goes with its code."""
    import cloudpickle

    homes = set() if isinstance(run.policy, str) else {kind.__module__ for kind in run.policy.__mro__}
    modules = [
        sys.modules[home]
        for home in homes - cloudpickle.list_registry_pickle_by_value()
        if _is_the_users(home)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(run[1:]))
    except (pickle.PicklingError, TypeError) as error:
        cause = f"cannot be sent to a worker ({error}); give it as FILE.py:Class"
        raise InputError(cause, place=run.name) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unpacked(scenario: bytes, policy: bytes) -> Run:
    return Run(pickle.loads(scenario), *pickle.loads(policy))
