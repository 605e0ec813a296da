"""Opening users' files: compressed or not, in whatever encoding and line ending they were saved with."""

import codecs
import io
import os
import re
import stat
import unicodedata
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from driftplane import progress
from driftplane.errors import InputError, warn

File = str | os.PathLike[str]

MOST_EXPANSION = 500
"""How many times larger than itself a compressed file may grow, once it is past `FREE_EXPANSION` bytes."""
FREE_EXPANSION = 64 * 2**20
MOST_LINE = 2**20
HEAD_BYTES = 2**18

_UNREADABLE = {
    b"PK\x03\x04": "is a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet or another Office file; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it first",
    b"\x04\x22\x4d\x18": "is compressed with lz4; unpack it first",
}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Keyed by which of each four bytes are mostly zero, as they are for digits and punctuation.
_UNMARKED = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]
# Other alphabets, read as Western European, give long runs of accents or symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][£¥¹³¼¾¿¯¡‚ƒ„†‡ˆ‰‹˜][A-Za-z]|£[a-zó]|\ufffd")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']((?:iso-8859|windows|koi8)-\w{1,4})["']""", re.I)
# What comes along when text is copied from a terminal, or from a page of Markdown.
_COLOUR = re.compile(r"\x1b\[[\d;?]{0,32}[A-Za-z]")
_FENCE = re.compile(r"^```\w{0,16} *$", re.M)
_OPENING_COMMENTS = re.compile(r"(?:\s*+(?:#|//)[^\n]*+)*+")


class _Source(io.RawIOBase):
    """The bytes of a file after decompression. Every failure to get them is an InputError."""

    def __init__(
        self, path: File, stored: io.BufferedReader, advance: progress.Advance, limit: int | None, cut: bool
    ) -> None:
        self.path, self.stored, self.advance, self.limit, self.may_be_cut = path, stored, advance, limit, cut
        self.plain = self._unpacker(stored.peek(10))
        self.taken = self.given = 0
        self.ended = False

    def _unpacker(self, start: bytes) -> io.BufferedIOBase:
        if cause := _UNREADABLE.get(start[:4]):
            raise InputError(cause, self.path)
        self.failures: tuple[type[Exception], ...] = (OSError, zlib.error)
        if start.startswith(b"\x1f\x8b"):
            import gzip

            return gzip.GzipFile(fileobj=self.stored)
        if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
            import bz2

            return bz2.BZ2File(self.stored)
        if start.startswith(b"\xfd7zXZ\0"):
            import lzma

            self.failures += (lzma.LZMAError,)
            return lzma.LZMAFile(self.stored)
        if self.limit is not None and os.fstat(self.stored.fileno()).st_size > self.limit:
            raise self._too_large(self.limit)
        return self.stored

    def _too_large(self, limit: int) -> InputError:
        size = f"{limit / 2**30:g} GiB" if limit >= 2**30 else f"{limit / 2**20:g} MiB"
        return InputError(f"holds more than {size}, the limit for this kind of file", self.path)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            size = 0 if self.ended else self.plain.readinto1(buffer)
        except EOFError:
            if not self.may_be_cut:
                raise InputError("the compressed file is cut short", self.path) from None
            warn(f"{self.path}: the compressed file is cut short; read up to the cut")
            size, self.ended = 0, True
        except self.failures as error:
            raise InputError(f"is damaged or cannot be read: {error}", self.path) from error
        taken = self.stored.tell()
        self.advance(taken - self.taken)
        self.taken, self.given = taken, self.given + size
        if self.limit is not None and self.given > self.limit:
            raise self._too_large(self.limit)
        if self.given > max(FREE_EXPANSION, MOST_EXPANSION * taken):
            cause = f"expands more than {MOST_EXPANSION} times; if that is intended, unpack it first"
            raise InputError(cause, self.path)
        return size


def _unseen(amount: float) -> None:
    """Progress that nobody is shown."""


@contextmanager
def open_binary(
    path: File, limit: int | None = None, *, show_progress: bool = False, may_be_cut: bool = False
) -> Iterator[io.BufferedReader]:
    """A forward-only stream of at most `limit` bytes, unpacked if the file is gzip, bzip2 or xz."""
    with ExitStack() as stack:
        try:
            status = os.stat(path)
            # Files are opened more than once, which a pipe does not allow.
            if not stat.S_ISREG(status.st_mode):
                folder = stat.S_ISDIR(status.st_mode)
                raise InputError("is a folder, not a file" if folder else "is not an ordinary file", path)
            stored = stack.enter_context(open(path, "rb"))
        except FileNotFoundError:
            raise InputError("no such file", path) from None
        except OSError as error:
            raise InputError(f"cannot be read: {(error.strerror or str(error)).lower()}", path) from error
        except InputError:
            raise
        except ValueError:
            raise InputError("is not a possible file name", repr(os.fspath(path))) from None
        advance: progress.Advance = _unseen
        if show_progress:
            advance = stack.enter_context(progress.task(f"Reading {os.path.basename(path)}", status.st_size))
        yield stack.enter_context(io.BufferedReader(_Source(path, stored, advance, limit, may_be_cut), 2**16))


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    lanes = [start[lane:4096:4] for lane in range(4)]
    return _UNMARKED.get("".join("01"[2 * lane.count(0) > len(lane)] for lane in lanes))


def _code_page(data: bytes) -> str:
    telling = b"\n".join([line[:4096] for line in data.splitlines() if not line.isascii()][:500])
    if not _NOT_WESTERN.search(telling.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(telling, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return best.encoding if best else "cp1252"


def _declared_encoding(start: bytes) -> str | None:
    """Believed only once UTF-8 has failed, since editors that convert a file leave its declaration alone."""
    try:
        return codecs.lookup(match[1].decode()).name if (match := _DECLARED.match(start)) else None
    except LookupError:
        return None


def _decoded(stream: io.BufferedReader, path: File, *, quiet: bool = False) -> Iterator[str]:
    """The text in pieces, with every line ending as a line feed."""
    data = stream.read(HEAD_BYTES)
    encoding, declared = _wide_encoding(data) or "utf-8", _declared_encoding(data)
    decoder = codecs.getincrementaldecoder(encoding)("replace" if quiet and encoding != "utf-8" else "strict")
    endings = io.IncrementalNewlineDecoder(None, translate=True)
    line, only_ascii = 1, True
    while True:
        last = len(data) < HEAD_BYTES
        try:
            text = decoder.decode(data, last)
        except UnicodeDecodeError as error:
            # A few bytes of a code page can pass for UTF-8 by chance, but not most of them.
            lenient = error.object.decode("utf-8", "replace")
            accented = len(lenient) - len(lenient.encode("ascii", "ignore"))
            plain = only_ascii and 2 * lenient.count("\ufffd") >= accented
            if encoding != "utf-8" or not (quiet or plain):
                place = line + error.object[: error.start].decode(encoding, "replace").count("\n")
                cause = f"is not valid {encoding.upper()} text here; save the file as UTF-8"
                raise InputError(cause, path, f"line {place}") from None
            encoding = declared or ("cp1252" if b"\0" in data else _code_page(error.object))
            # Escaping keeps names apart where the code page has no letter for a byte.
            decoder = codecs.getincrementaldecoder(encoding)("backslashreplace")
            text = decoder.decode(error.object, last)
            if not quiet and not declared and "\0" not in text:
                warn(
                    f"{path}: is not UTF-8, so it was read as Windows code page {encoding.lstrip('cp')}; "
                    "if names look wrong, save it as UTF-8"
                )
        if "\0" in text and not quiet:
            raise InputError("is not a text file", path)
        only_ascii = only_ascii and text.isascii()
        # Marks also turn up in the middle of files that were joined together.
        text = endings.decode(text, last).replace("\ufeff", "")
        if "\x1b" in text or "`" in text:
            text = _FENCE.sub("", _COLOUR.sub("", text))
        line += text.count("\n")
        # Old Windows tools end a file with Ctrl-Z.
        yield text.removesuffix("\x1a") if last else text
        if last:
            return
        data = stream.read(HEAD_BYTES)


def read_text(path: File, limit: int) -> str:
    """A whole file of at most `limit` bytes after decompression."""
    with open_binary(path, limit) as stream:
        return "".join(_decoded(stream, path))


def head(path: File) -> str:
    """The start of a file, for telling its format. It gives no warning, and a binary file gives gibberish."""
    with open_binary(path) as stream:
        return next(_decoded(stream, path, quiet=True))


def composed(name: str) -> str:
    """For comparing names: macOS writes an accent as a character of its own, and other systems do not."""
    return unicodedata.normalize("NFC", name)


def without_opening_comments(text: str) -> str:
    """For JSON, which has no comments but is often given some. Lines keep their numbers."""
    comments = match[0] if (match := _OPENING_COMMENTS.match(text)) else ""
    return "\n" * comments.count("\n") + text[len(comments) :]


def text_pieces(path: File, limit: int | None = None) -> Generator[str, None, None]:
    """A file of any size, cut anywhere."""
    with open_binary(path, limit, show_progress=True) as stream:
        yield from _decoded(stream, path)


def line_blocks(path: File, limit: int | None = None) -> Iterator[tuple[int, str]]:
    """A file of any size as runs of whole lines, each with the number of its first line."""
    line, rest = 1, ""
    with closing(text_pieces(path, limit)) as pieces:
        for piece in pieces:
            block, ending, rest = (rest + piece).rpartition("\n")
            if ending:
                yield line, block + ending
                line += block.count("\n") + 1
            if len(rest) > MOST_LINE:
                raise InputError(f"is longer than {MOST_LINE:,} characters", path, f"line {line}")
    if rest:
        yield line, rest + "\n"
