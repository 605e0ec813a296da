"""What commands print. Results go to standard output, and everything else to standard error."""

import json
import logging
import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Annotated, Literal

import typer

from driftplane import progress

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")]

COMPILING = "compiling for this machine, which takes some seconds on first use ..."

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 5.0
_GUTTER = 3
_WIDEST_UNBROKEN = 30
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NUMERIC = re.compile(r"[-+]?\d[\d,.]*(e[-+]?\d+)?\s?(%|ms|×)?( ± .*)?|-|")


def _printable(text: str) -> str:
    """A name from a user's file must not be able to steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def say(message: str = "") -> None:
    print(_printable(message))


def note(message: str) -> None:
    print(_printable(message), file=sys.stderr)


class _LogLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return _printable(super().formatMessage(record)).replace("\n", "\\n")


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_LogLine("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler])
    logging.getLogger("driftplane").setLevel(level.upper())


def print_json(document: Mapping[str, object]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def _side_by_side(widths: Sequence[int], room: int) -> list[list[int]]:
    """The columns in groups that each fit, with the first column in every group."""
    groups = [[0]]
    for index in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[each] + _GUTTER for each in (*groups[-1], index)) - 1 > room:
            groups.append([0])
        groups[-1].append(index)
    return groups


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] | None = None) -> None:
    """Print cells as plain text, with columns of numbers aligned on the right.

    On a narrow terminal, headings wrap and further columns go below, so that no number is cut in two.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else 200)
    cells = [[_printable(cell) for cell in row] for row in rows]
    titles = [_printable(title) for title in header or [""] * max(map(len, cells), default=0)]
    columns = [[row[index] for row in cells] for index in range(len(titles))]
    widths = [
        min(max(map(len, [*column, *title.split()]), default=0), _WIDEST_UNBROKEN)
        for title, column in zip(titles, columns, strict=True)
    ]
    whole = sum(max(len(title), width) + _GUTTER for title, width in zip(titles, widths, strict=True)) - 1
    narrow = bool(header) and whole > console.width
    for group in _side_by_side(widths, console.width) if narrow else [list(range(len(titles)))]:
        table = Table(box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False)
        for index in group:
            side: Literal["left", "right"] = (
                "right" if all(map(_NUMERIC.fullmatch, columns[index])) else "left"
            )
            table.add_column(
                Text(titles[index]), justify=side, overflow="fold", width=widths[index] if narrow else None
            )
        for row in cells:
            table.add_row(*(Text(row[index]) for index in group))
        if group[1:2] > [1]:
            console.print()
        console.print(table)


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator[progress.Advance]:
    """A bar on a terminal and an occasional line elsewhere, once the work has proved slow."""
    on_terminal = sys.stderr.isatty()
    due = time.monotonic() + (_QUIET_SECONDS if on_terminal else _LOG_SECONDS)
    done = 0.0
    redraw: progress.Advance | None = None

    def advance(amount: float) -> None:
        nonlocal done, due, redraw
        done += amount
        if time.monotonic() < due:
            return
        if on_terminal:
            redraw = redraw or stack.enter_context(_live_bar(description, total))
            redraw(done)
        else:
            note(f"{description}: {min(done / total, 1):.0%}" if total else f"{description} ...")
            due = time.monotonic() + _LOG_SECONDS

    # Work inside this task is part of it, so it gets no bar of its own.
    with ExitStack() as stack, progress.shown_by():
        yield advance


@contextmanager
def _live_bar(description: str, total: float | None) -> Iterator[progress.Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(_printable(description)), total=total)
        yield lambda done: bar.update(task, completed=done)
