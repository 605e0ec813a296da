"""A user's policy file, read once, so that neither a later edit nor another machine's disk changes a sweep."""

import hashlib
import sys
import types
from dataclasses import dataclass
from pathlib import Path

from driftplane.files.text import read_text
from driftplane.policies.base import Policy
from driftplane.policies.registry import blame

MOST_BYTES = 16 * 2**20


@dataclass(frozen=True)
class PolicyFile:
    path: str
    attribute: str
    source: str

    @staticmethod
    def named_by(policy: object) -> "PolicyFile | None":
        """None unless `policy` has the form FILE.py:Class."""
        file, _, attribute = policy.rpartition(":") if isinstance(policy, str) else ("", "", "")
        if not file.lower().endswith(".py"):
            return None
        return PolicyFile(str(Path(file)), attribute, read_text(Path(file), MOST_BYTES))

    def load(self) -> type[Policy]:
        """In a fresh module each time, so that no run sees the globals that another left."""
        digest = hashlib.sha256(ascii(self).encode()).hexdigest()
        module = types.ModuleType(f"_driftplane_user_{digest[:12]}")
        module.__file__ = self.path
        # Dataclasses and pickling look a class's module up by name.
        sys.modules[module.__name__] = module
        try:
            exec(compile(self.source, self.path, "exec", dont_inherit=True), vars(module))
            kind: type[Policy] = getattr(module, self.attribute)
        except Exception as error:
            raise blame(error, self.path) from None
        return kind
