import gzip

import pytest

from pabtool.errors import PabError
from pabtool.textio import read_json, read_text
from pabtool.textio.decoding import check_beginning

TEXT = "zürich 東京\nsecond line\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_unicode_form_reads_alike(saved, encoding, mark, newline):
    assert read_text(saved((mark + TEXT.replace("\n", newline)).encode(encoding))) == TEXT


def test_joined_files_lose_their_marks(saved):
    assert read_text(saved(TEXT.encode("utf-8-sig") * 2)) == TEXT * 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("plain\nzürich".encode("cp1252"), "line 2: byte 0xfc is not UTF-8"),
        (b"PK\x03\x04...", "spreadsheet"),
        (gzip.compress(b"text", mtime=0), "decompress"),
        (b"\x7fELF\x02\x01\x01\0\0\0\0\0", "binary"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        (b"text\n" * 200 + TEXT.encode("utf-16-le"), "line 201: binary data, or a mix"),
    ],
)
def test_what_is_not_unicode_text_is_named(saved, content, message):
    with pytest.raises(PabError, match=message):
        read_text(saved(content))


@pytest.mark.parametrize("content", [b"x" * 101, b"x\n" * 51])
def test_the_limit_holds_for_long_lines_and_for_many(saved, content):
    with pytest.raises(PabError, match="over the limit"):
        read_text(saved(content), limit=100)
    assert len(read_text(saved(content[:100]), limit=100)) == 100


def test_the_early_check_lets_json_on_one_line_pass(saved, tmp_path):
    check_beginning(None, tmp_path, saved(b"PAR1\x15"))
    check_beginning(saved(b'{"notes": "' + b"x" * 3_000_000))
    with pytest.raises(PabError, match="line 1 is over the limit of 2 MiB"):
        check_beginning(saved(b"x" * 3_000_000))


def test_a_missing_file_is_an_expected_error(tmp_path):
    with pytest.raises(PabError, match=r"cannot read .*absent: No such file"):
        read_text(tmp_path / "absent")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "is empty"),
        (b'{\n"a": 1,\n}', "line [23], column"),
        (b'{"a": 1, "a": 2}', "'a' twice"),
        (b"{}\n\n{}", "line 3: more follows"),
        (b"[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_json_is_explained(saved, content, message):
    with pytest.raises(PabError, match=message):
        read_json(saved(content))
