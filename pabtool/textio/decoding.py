"""From bytes to lines of text."""

import codecs
import io
import re
from collections.abc import Generator
from pathlib import Path

from pabtool.errors import PabError

MIB = 2**20
DEFAULT_LIMIT = 64 * MIB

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


def _checked(line: str, path: Path, number: int) -> str:
    if "\0" in line:
        raise (NotText if number == 1 else PabError)(
            f"{path}, line {number}: binary data, or a mix of encodings; save it as UTF-8 text"
        )
    if line.isascii():
        return line
    if byte := _UNDECODED.search(line):
        raise PabError(
            f"{path}, line {number}: byte {ord(byte[0]) & 0xFF:#x} is not UTF-8, and a legacy code "
            "page cannot be told from another; save the file as UTF-8, or convert it with iconv"
        )
    # Files that were joined with cat have a mark at the start of each part.
    return line.lstrip("\ufeff")


def read_lines(path: Path, limit: int | None = None) -> Generator[str, None, None]:
    """Stream a UTF-8, UTF-16 or UTF-32 file, with every line end as "\\n" and no byte-order mark.

    `limit` bounds the whole file. One line is always bounded, so memory is too.
    """
    longest, total = limit or DEFAULT_LIMIT, 0
    try:
        with open(path, "rb") as raw:
            encoding = _encoding(path, raw.peek(512)[:512])
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            stream = io.TextIOWrapper(raw, encoding, errors)
            for number, line in enumerate(iter(lambda: stream.readline(longest + 1), ""), 1):
                total = total + len(line) if limit else len(line)
                line = _checked(line, path, number)
                if total > longest:
                    what = str(path) if limit else f"{path}, line {number}"
                    raise PabError(f"{what} is over the limit of {longest / MIB:.3g} MiB")
                # DOS programs end a file with Ctrl-Z.
                yield line.removesuffix("\x1a")
    except UnicodeError:
        raise PabError(f"{path} is damaged {encoding.upper()}; save it again as UTF-8") from None
    except OSError as error:
        raise PabError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, limit: int = DEFAULT_LIMIT) -> str:
    """All of `read_lines`."""
    return "".join(read_lines(path, limit))
