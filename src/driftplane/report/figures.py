"""The look that all charts share, and ways to save them."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from driftplane.errors import InputError
from driftplane.files.atomic import replacing

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")

_STYLE: Any = {
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})".replace("#", ""),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "driftplane",
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def plain(text: str) -> str:
    """A user's name for a label: Matplotlib would read $ as mathematics, and hide one that starts with _."""
    return (" " if text.startswith("_") else "") + text[:60].replace("$", r"\$")


def controller_colours(count: int) -> list[Any]:
    palette = matplotlib.colormaps["tab20"]
    return [
        COLOURS[at] if count <= len(COLOURS) else palette((2 * at + at // 10) % 20) for at in range(count)
    ]


def data_address(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def save_figure(figure: Figure, folder: Path, stem: str) -> None:
    for kind in ("pdf", "png"):
        save_image(figure, folder / f"{stem}.{kind}")


def check_image_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("a chart's name should end in .png, .pdf or .svg", path)


def save_image(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=170)
