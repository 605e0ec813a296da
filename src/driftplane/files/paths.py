"""Paths as they are written inside a file."""

import os
from pathlib import Path


def seen_from(folder: Path, name: str, base: Path = Path()) -> str:
    """A name that is relative to `base`, made relative to `folder`. Absolute and topohub names stay."""
    if name.startswith("topohub:") or Path(name).expanduser().is_absolute():
        return name
    path = base / name
    return os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
