import pytest

from pabtool.textio import parse_flag, parse_name, parse_number, parse_time
from pabtool.textio.values import parse_rate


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
    "text",
    [
        *("2024-3-13 9:00", "2024/03/13 09:00:00", "2024.03.13 09:00", "2024年3月13日 9:00"),
        *("13.03.2024 09:00", "13.3.24, 9:00", "13/03/2024 09:00", "3/13/24 9:00 AM"),
        *("13-Mar-24 09:00", "March 13th, 2024 at 9:00 a.m.", "Wed Mar 13 10:00:00 CET 2024"),
        *("Wed, 13 Mar 2024 10:00:00 +0100", "13/Mar/2024:04:00:00 -0500", "2024/03/13T9:00Z"),
        *("3/13/2024 12:00 AM -09:00", "2024-03-13 14:30 GMT+5:30"),
    ],
)
def test_dates_with_one_meaning(text):
    assert parse_time(text) == parse_time("2024-03-13T09:00Z")


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        *(("20", 20), ("20 Mbit/s", 20), ("20000kbps", 20), ("0,02 Gb/s", 20), ("20M", 20)),
        *(("2.5 MB/s", 20), ("20 MBPS", 20), ("2e7 bits/sec", 20), ("1 MiB/s", 8.388608)),
    ],
)
def test_rates(text, rate):
    assert parse_rate(text) == pytest.approx(rate)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/02/2024 10:00", "could be day/month or month/day"),
        ("1709294400000", "milliseconds"),
        *((text, "neither") for text in ("31/02/2024", "15:02.5", "15:02", "2024-03-13 9:00 IST")),
    ],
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
