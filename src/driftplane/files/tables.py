"""CSV files as people and spreadsheets save them. Cells stay text until a caller asks for a number."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from driftplane.errors import InputError, warn
from driftplane.files.atomic import replacing
from driftplane.files.numerals import decimal_mark, readings
from driftplane.files.text import MOST_LINE, File, head, line_blocks

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MOST_TITLE_ROWS = 50

# In order of trust: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = "\t;|, "
_DECLARED = re.compile(r'\A\s*"?sep=(.)"?[,;\t]*$', re.I | re.M)
# What a spreadsheet would run, or this reader would skip as a comment, behind any guarding apostrophes.
_ACTIVE = re.compile(r"'*\s*[-=+@#\t\r]")
# A spreadsheet's error value is a cell gone wrong, and must not vanish with its row.
_COMMENT = re.compile(r" *#(?!N/A|NV\b|NAME\?|[A-Z/0]+!|#{3,}[,;\t])")
_COMMENTED_HEADER = re.compile(r"#(?:fields[\s,;|])?\s*")
_PADDING = " \t\u00a0\u200b\u202f\u3000"


class Row(NamedTuple):
    line: int
    cells: list[str]


class Batch(NamedTuple):
    """A run of rows, by column."""

    lines: Sequence[int]
    columns: list[list[str]]


def fold(heading: str) -> str:
    """A heading without its case, spacing and punctuation: "Switch ID" and "switch_id" are the same."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def _tidy(cell: str) -> str:
    cell = cell.strip(_PADDING)
    if cell.startswith("'") and _ACTIVE.match(cell):
        return cell[1:]
    # ="007" is how people stop a spreadsheet from dropping leading zeros.
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell


def _split(text: str, separator: str, first: int = 1) -> Iterator[Row]:
    """Every row that is not empty. A comment is one cell that begins with a line feed."""
    index, comment = 0, ""

    def lines() -> Iterator[str]:
        nonlocal comment
        for at, line in enumerate(io.StringIO(text.replace("\t", " ") if separator == " " else text)):
            # Past `index`, the line carries on a quoted cell.
            comment = line if at == index and _COMMENT.match(line) else ""
            yield "\n" if comment else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if comment:
            yield Row(first + index, ["\n" + comment.strip()])
        elif any(cells := [_tidy(cell) for cell in cells]):
            while not cells[-1]:
                cells.pop()
            yield Row(first + index, cells)
        index = reader.line_num


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("\n#")


def _sample(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend(islice(_split(text, separator), 250))
    return rows


class _Layout(NamedTuple):
    merit: tuple[float, ...]
    separator: str
    header: Row | None
    body: list[Row]


def _layouts(text: str, separator: str, is_header: Callable[[list[str]], bool] | None) -> Iterator[_Layout]:
    """The ways to see a header and a body in the text, each with a measure of how well the rows agree."""
    rows = _sample(text, separator)
    body = [row for row in rows if not _is_comment(row)]
    for row in rows[:MOST_TITLE_ROWS] if is_header else ():
        if commented := _is_comment(row):
            bare = _sample(_COMMENTED_HEADER.sub("", row.cells[0][1:], count=1), separator)
            row = Row(row.line, bare[0].cells if bare else [""])
        if is_header and is_header([fold(cell) for cell in row.cells]):
            below = [each for each in body if each.line > row.line]
            width = len(row.cells)
            fit = sum(len(each.cells) <= width for each in below) / len(below) if below else 1
            full = sum(min(width, 2) <= len(each.cells) for each in below) / len(below) if below else 1
            if not commented or (fit > 0.5 and width in [len(each.cells) for each in below or [row]]):
                merit = (min(fit, full) >= 0.5, full >= 0.5 and width > 1, fit >= 0.5, not commented)
                yield _Layout((1, *merit, separator != " ", width), separator, row, below)
    widths = Counter(len(row.cells) for row in body)
    share = 1 - widths[1] / len(body) if body else 0
    # A title is alone in its row.
    if share >= 0.5:
        body = body[
            next(index for index, row in enumerate(body) if _filled(row) > 1 or index == len(body) - 1) :
        ]
    yield _Layout((0, share >= 0.5, separator != " ", share if share >= 0.5 else 0), separator, None, body)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


class Table:
    """A CSV file whose separator and header have been found. Its rows are read only when asked for.

    `is_header` is shown the folded cells of each of the first rows. When it accepts none, or is left out,
    `header` is None and the rows start below any title. `limit` is in bytes.
    """

    def __init__(
        self,
        path: File,
        is_header: Callable[[list[str]], bool] | None = None,
        limit: int | None = None,
        separators: str = _SEPARATORS,
    ) -> None:
        self.path = path
        self.limit = limit
        text = "\n".join(head(path).split("\n")[:1000])
        if declared := _DECLARED.match(text):
            separators = declared[1]
            text = "\n" * declared[0].count("\n") + text[declared.end() :]
        if separators == '"':
            raise InputError("a quotation mark cannot be the separator", path, "line 1")
        present = [each for each in separators if each in text or each == ";" or declared]
        layouts = (layout for each in present for layout in _layouts(text, each, is_header))
        _, self.separator, header, body = max(layouts, key=lambda layout: layout.merit)
        shown = [header, *body] if header else body
        self._margin = min((next(i for i, c in enumerate([*r.cells, "x"]) if c) for r in shown), default=0)
        self.header = header.cells[self._margin :] if header else None
        self.header_line = header.line if header else 0
        self.sample = [Row(line, cells[self._margin :]) for line, cells in body]
        """The first rows, for telling what the columns hold."""
        self.width = len(self.header or ()) or max((len(row.cells) for row in self.sample), default=0)
        self._start = header.line + 1 if header else body[0].line if body else 1 + bool(declared)
        if header:
            self._start += sum(cell.count("\n") for cell in header.cells)
        self._warned: set[str] = set()

    def error(self, line: int, cause: str) -> InputError:
        return InputError(cause, self.path, f"line {line}")

    def column(self, *names: str) -> int | None:
        """The position of the first of these headings that the header has."""
        headings = [fold(cell) for cell in self.header or ()]
        return next((headings.index(fold(name)) for name in names if fold(name) in headings), None)

    def rows(self) -> Iterator[Row]:
        """The rows below the header, with empty cells added up to the header's width."""
        for first, block in self._blocks():
            for line, cells in self._rows(first, block):
                yield Row(line, cells + [""] * (len(self.header or ()) - len(cells)))

    def batches(self, wanted: Sequence[int]) -> Iterator[Batch]:
        """Some columns of a file of any size. A repeated header, as in files joined together, is skipped."""
        for first, block in self._blocks():
            if (batch := self._regular(first, block, wanted)) is None:
                rows = [row for row in self._rows(first, block) if row.cells != self.header]
                for line, cells in rows:
                    if len(cells) > self.width:
                        raise self.error(line, f"has {len(cells)} cells where {self.width} are expected")
                columns = [[cells[at] if at < len(cells) else "" for _, cells in rows] for at in wanted]
                batch = Batch([row.line for row in rows], columns)
            if batch.lines:
                yield batch

    def _blocks(self) -> Iterator[tuple[int, str]]:
        held, held_from = "", 0
        for first, block in line_blocks(self.path, self.limit):
            if first < self._start:
                *above, block = block.split("\n", self._start - first)
                first += len(above)
            if held:
                first, block, held = held_from, held + block, ""
            # A quoted cell may hold a line break, and so run on into the next block.
            if block.count('"') % 2 and len(block) < MOST_LINE:
                held, held_from = block, first
            elif block:
                yield first, block
        if held:
            yield held_from, held

    def _rows(self, first: int, block: str) -> Iterator[Row]:
        line = first
        try:
            for row in _split(block, self.separator, first):
                line, cells = row
                if _is_comment(row):
                    if re.match(r"\n#\d", cells[0]) and self.separator in cells[0]:
                        self._warn("#", line, "skipped as a comment; put a name that starts with # in quotes")
                    continue
                if cells[-1].endswith("\n") and block.count('"') % 2:
                    raise self.error(line, "a quotation mark is never closed")
                if any(cells[: self._margin]):
                    raise self.error(line, "has a cell to the left of the table")
                yield Row(line, cells[self._margin :])
        except csv.Error:
            raise self.error(line, "a cell here is too long; is a quotation mark left open?") from None

    def _regular(self, first: int, block: str, wanted: Sequence[int]) -> Batch | None:
        """The quick way, for a block in which every line is a plain row of the same width."""
        separator = self.separator
        if self._margin or '"' in block or "#" in block or "'" in block:
            return None
        count = block.count("\n")
        stride = block.count(separator, 0, block.index("\n")) + 2
        cells = block.replace("\n", f"{separator}\n{separator}").split(separator)
        cells.pop()
        if stride != self.width + 1 or len(cells) != count * stride:
            return None
        if cells[stride - 1 :: stride].count("\n") != count:
            return None
        columns = [cells[at::stride] for at in wanted]
        if any(mark in block for mark in _PADDING.replace(separator, "")):
            columns = [[cell.strip(_PADDING) for cell in column] for column in columns]
        if not all(columns[0]) or (self.header and self.header[wanted[0]] in columns[0]):
            return None
        return Batch(range(first, first + count), columns)

    @cached_property
    def _mark(self) -> str | None:
        return decimal_mark(cell for row in self.sample for cell in row.cells)

    def _warn(self, kind: str, line: int, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warn(f"{self.path}: line {line}: {message}")

    def number(self, cell: str, line: int, what: str = "", *, whole: bool = False) -> float:
        """A finite number. Whether 1,234 and 1.234 hold a decimal mark is told from the rest of the file."""
        found = readings(cell)
        if not found:
            subject = f"{what} {cell[:40]!r}".strip()
            raise self.error(
                line, f"{subject} is not a number" if cell else f"{what or 'a number'} is missing"
            )
        if len(set(found.values())) == 1:
            return found.popitem()[1]
        if whole and "," in cell and self.separator != ";" and self._mark != ",":
            return found["."]
        if self._mark:
            return found[self._mark]
        if whole and "." in cell and self.separator == ";" and self.width > 1:
            self._warn("mark", line, f"{cell!r} was read as {found[',']:.0f}")
            return found[","]
        if "." in cell and (self.separator != ";" or self.width == 1):
            return found["."]
        if self.separator != ";":
            cause = f"{cell!r} could be {found['.']:.0f} or {found[',']:g}; write it as one of those"
            raise self.error(line, cause)
        value = found["," if "," in cell else "."]
        self._warn("mark", line, f"{cell!r} was read as {value:g}; write thousands without a separator")
        return value

    def numbers(
        self, cells: list[str], lines: Sequence[int], what: str = "", *, whole: bool = False
    ) -> "NDArray[np.float64]":
        """A column of a batch, read as `number` would."""
        import numpy as np

        joined = "\n".join(cells)
        plain = None
        point = self._mark == "." or (self._mark is None and (self.separator != ";" or self.width == 1))
        if "," not in joined and (point or "." not in joined):
            plain = cells
        elif "." not in joined and self._mark == ",":
            plain = joined.replace(",", ".").split("\n")
        if plain is not None and len(plain) == len(cells) and "_" not in joined:
            with suppress(ValueError):
                values = np.fromiter(map(float, plain), np.float64, len(plain))
                if np.isfinite(values).all():
                    return values
        return np.array([self.number(*each, what, whole=whole) for each in zip(cells, lines, strict=True)])


def write_table(path: File, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV. Text that a spreadsheet would run gets an apostrophe, which `Table` takes off."""

    def guarded(row: Sequence[object]) -> list[object]:
        return [f"'{cell}" if isinstance(cell, str) and _ACTIVE.match(cell) else cell for cell in row]

    def quoted(cell: object) -> str:
        text = "" if cell is None else str(cell)
        # Spreadsheets in many countries split at semicolons, which would bare a formula after one.
        return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]', text) else text

    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        for part in ([header], rows):
            file.writelines(",".join(map(quoted, guarded(row))) + "\n" for row in part)
