"""A user's policy file, read once, so that neither a later edit nor another machine's disk changes a sweep."""

from dataclasses import dataclass
from pathlib import Path

from driftplane.files.text import read_text
from driftplane.policies.base import Policy
from driftplane.policies.registry import MOST_BYTES, file_and_class, policy_from_source


@dataclass(frozen=True)
class PolicyFile:
    path: str
    attribute: str
    source: str

    @staticmethod
    def named_by(policy: object) -> "PolicyFile | None":
        """None unless `policy` has the form FILE.py:Class."""
        if not (isinstance(policy, str) and (parts := file_and_class(policy))):
            return None
        file, attribute = parts
        return PolicyFile(str(Path(file)), attribute, read_text(Path(file), MOST_BYTES))

    def load(self) -> type[Policy]:
        """In a fresh module each time, so that no run sees the globals that another left."""
        return policy_from_source(self.source, Path(self.path), self.attribute)
