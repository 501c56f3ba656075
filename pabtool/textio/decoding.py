"""From bytes to lines of text."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path

from pabtool.errors import PabError

MIB = 2**20
DEFAULT_LIMIT = 64 * MIB
# Room for a header that names 40,000 links.
LONGEST_LINE = 2 * MIB
# Twice the empty rows that a whole spreadsheet can have.
_LONGEST_BLANK = 2 * MIB
_BLOCK = 2**14

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet (xlsx, ods); unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel or Word document; save it as CSV or plain text",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed; decompress it first",
    rb"PAR1[\x00-\x1f]": "a Parquet file, where text is expected",
    rb"\x89PNG|\xff\xd8\xff": "a picture, where text is expected",
    rb"%PDF-": "a PDF document, where text is expected",
    rb"\{\\rtf": "rich text; save it as plain text",
    rb"\x12\x05\x00": "a scamper warts file; convert it with sc_warts2json",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


class NotText(PabError):
    """A file of some binary format."""


def _encoding(path: Path, head: bytes) -> str:
    for signature, what in _NOT_TEXT.items():
        if re.match(signature, head):
            raise NotText(f"{path} is {what}")
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        # Without a mark, wide encodings show in where the zero bytes of ASCII characters fall.
        for encoding in _MARKS.values():
            text = head.decode(encoding, "replace")
            if sum("\t" <= char <= "~" for char in text) > len(text) / 2:
                return encoding
    return "utf-8"


def narrowed(text: str) -> str:
    """`text`, with the full-width forms of East Asian keyboards as ASCII."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def undecoded(text: str) -> str | None:
    """What to tell the user, if `text` has a byte of a legacy code page in it."""
    if text.isascii() or not (byte := _UNDECODED.search(text)):
        return None
    return (
        f"byte {ord(byte[0]) & 0xFF:#x} is not UTF-8, and a legacy code page cannot be told from "
        "another; save the file as UTF-8, or convert it with iconv"
    )


def _checked(block: str, path: Path, first_line: int, legacy: bool) -> str:
    if (zero := block.find("\0")) >= 0:
        line = first_line + block.count("\n", 0, zero)
        raise (NotText if line == 1 else PabError)(
            f"{path}, line {line}: binary data, or a mix of encodings; save it as UTF-8 text"
        )
    if not block.isascii():
        if not legacy and (byte := _UNDECODED.search(block)):
            line = first_line + block.count("\n", 0, byte.start())
            raise PabError(f"{path}, line {line}: {undecoded(byte[0])}")
        # Files that were joined with cat have a mark at the start of each part.
        block = re.sub("(?m)^\ufeff+", "", block)
    # DOS programs end a file with Ctrl-Z.
    return block.removesuffix("\x1a")


def _over(what: str, limit: int, remedy: str) -> PabError:
    return PabError(f"{what} is over the limit of {limit / MIB:.3g} MiB; {remedy}")


def _blocks(
    stream: io.TextIOWrapper, path: Path, limit: int | None, longest: int, legacy: bool
) -> Iterator[str]:
    """Whole lines, many at a time, so that no limit costs a step of Python for each line."""
    line, total, blank, held = 1, 0, 0, list[str]()
    while block := stream.read(_BLOCK):
        if not block.endswith("\n"):
            block += stream.readline(longest + 1)
        block = _checked(block, path, line, legacy)
        if limit and (total := total + len(block)) > limit:
            raise _over(str(path), limit, "split it, or check that it is the right file")
        if len(block) - block.rfind("\n", 0, -1) - 1 > longest:
            line += block.count("\n", 0, -1)
            raise _over(f"{path}, line {line}", longest, "check that it is the right file")
        line += block.count("\n")
        # Blank blocks are held back, so that too many are refused before any is parsed.
        held.append(block)
        blank = blank + len(block) if block.isspace() else 0
        if blank > _LONGEST_BLANK:
            raise _over(f"{path}: the blank space before line {line}", _LONGEST_BLANK, "remove it")
        if not blank:
            yield from held
            held.clear()
    yield from held


def _read_blocks(path: Path, limit: int | None, longest: int, legacy: bool) -> Iterator[str]:
    try:
        with open(path, "rb") as raw:
            encoding = _encoding(path, raw.peek(512)[:512])
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            yield from _blocks(
                io.TextIOWrapper(raw, encoding, errors), path, limit, longest, legacy
            )
    except UnicodeError:
        raise PabError(f"{path} is damaged {encoding.upper()}; save it again as UTF-8") from None
    except OSError as error:
        raise PabError(f"cannot read {path}: {error.strerror}") from None


def read_lines(
    path: Path, limit: int | None = None, longest: int | None = None, legacy: bool = False
) -> Generator[str, None, None]:
    """Stream a UTF-8, UTF-16 or UTF-32 file, with every line end as "\\n" and no byte-order mark.

    `limit` bounds the whole file, and `longest` one line. With `legacy`, the bytes of a legacy
    code page come through as surrogates, for a caller that refuses them only where they matter.
    """
    for block in _read_blocks(path, limit, longest or limit or LONGEST_LINE, legacy):
        *lines, rest = block.split("\n")
        yield from (f"{line}\n" for line in lines)
        if rest:
            yield rest


def read_text(
    path: Path, limit: int = DEFAULT_LIMIT, longest: int = LONGEST_LINE, legacy: bool = False
) -> str:
    """All of `read_lines`."""
    return "".join(_read_blocks(path, limit, longest, legacy))


def check_beginning(*paths: Path | None) -> None:
    """Refuse text files that begin over a limit, before their readers' slow imports."""
    for path in paths:
        if path is None or not path.is_file() or path.suffix.lower() == ".parquet":
            continue
        with open(path, "rb") as stream:
            is_json = b"{" in stream.read(512)
        # JSON may be all on one line.
        if not is_json:
            with suppress(NotText), closing(read_lines(path, legacy=True)) as lines:
                next(lines, None)
