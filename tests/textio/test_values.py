import pytest

from pabtool.textio import parse_flag, parse_name, parse_number, parse_time


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        (" 12.5 ", ".", 12.5),
        ("12,5", ".", 12.5),
        ("0,125", ".", 0.125),
        ("1.234", ".", 1.234),
        ("1,234", ",", 1.234),
        ("1.234,5", ",", 1234.5),
        ("1,234.5", ".", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1,700,000,000", ".", 1.7e9),
        ("−1,5E+2", ",", -150),
    ],
)
def test_numbers(text, decimal, value):
    assert parse_number(text, decimal) == value


@pytest.mark.parametrize(("text", "decimal"), [("1,234", "."), ("1.234", ","), ("1.234", "")])
def test_a_mark_that_may_separate_thousands_is_not_guessed(text, decimal):
    with pytest.raises(ValueError, match=r"could be 1234 or 1\.234"):
        parse_number(text, decimal)


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "5 Mbit/s", "1_0", "1.2.3", "5%"])
def test_other_text_is_no_number(text):
    with pytest.raises(ValueError, match=r"not a number|missing|too large"):
        parse_number(text)


@pytest.mark.parametrize(
    "text",
    ["86400.5", "1970-01-02T00:00:00.5Z", "1970-01-02 00:00:00,5", "1970-01-02t02:00:00.5+02:00"],
)
def test_times(text):
    assert parse_time(text) == 86400.5


@pytest.mark.parametrize(
    ("text", "message"), [("01/02/2024 10:00", "ISO 8601"), ("1709294400000", "milliseconds")]
)
def test_doubtful_times_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_time(text)


def test_flags():
    assert all(map(parse_flag, ["1", "TRUE", "Yes", "1,0"]))
    assert not any(map(parse_flag, ["0", "False", "no", "0.0"]))
    with pytest.raises(ValueError, match="not 0, 1"):
        parse_flag("2")


def test_names_lose_only_what_nobody_sees():
    assert parse_name("\xa0Zu\u0308rich <b>\u200b") == "Zürich <b>"
    with pytest.raises(ValueError, match="control character"):
        parse_name("a\x1b[2J")
