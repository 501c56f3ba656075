import json
import sys

import pytest

from pabtool.cli.app import main
from tests.query.sample import every_state, write_run


@pytest.fixture
def query(tmp_path, monkeypatch, capsys):
    """Runs `pabtool query RUN ...`; gives the exit status or message, stdout and stderr."""
    folder = write_run(tmp_path / "run", every_state())

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["pabtool", "query", str(folder), *arguments.split()])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


def test_table(query):
    code, out, _ = query("a")
    heading, _, *rows = (" ".join(line.split()) for line in out.splitlines())
    assert code == 0
    assert heading.startswith("live run, running; 40 measurements")
    assert rows[0].startswith("a b 20 20 20 to 20")
    assert rows[1].startswith("a c >= 100 >= 100 -")
    assert rows[2].startswith("a d - - -")
    assert rows[2].endswith("unreachable")


def test_one_path(query):
    out = query("a b --require 10")[1]
    assert "a-b (probability 1.00)" in out
    assert "via c, safe rate 60 Mbit/s: better than direct" in out
    assert "10 Mbit/s with probability 0.90" in out


def test_json_is_printed_also_when_the_rate_is_not_met(query):
    code, out, _ = query("a b --require 50 --json")
    document = json.loads(out)
    assert (code, document["require"]["met"], document["probability"]) == (3, False, 0.1)
    assert (document["path"]["safe_rate"], document["relay"]["via"]) == (20, "c")


@pytest.mark.parametrize(
    ("arguments", "code", "reason"),
    [
        ("a b --require 20", 0, ""),
        ("a b --require 20000kbit/s", 0, ""),
        ("a b --require 20.1", 3, "a -> b is safe up to 20"),
        ("a c --require 100", 0, ""),
        ("a c --require 1G", 3, "the most that this run can measure"),
        ("a d --require 1", 4, "unreachable"),
        ("b a --require 1", 4, "stale"),
        ("b a --require 1 --max-age inf", 0, ""),
        ("b c --require 1", 4, "unmeasured"),
        ("a --require 1", 4, "a -> d is unreachable"),
        ("--require 50", 3, "one of 2 such paths"),
        ("a b --require 20 --for 5", 4, "pabtool probe a b --sustain 5"),
        ("a b --require 30 --for 2m", 3, "safe up to 20"),
        ("--max-age nan", 2, "above 0"),
    ],
)
def test_exit_status(query, arguments, code, reason):
    found, _, err = query(arguments)
    assert found == code
    assert reason in err
    assert bool(err) == bool(reason)


@pytest.mark.parametrize("rate", ["fast", "0", "-5", "nan", "40MB", "1,5"])
def test_what_is_not_a_rate_is_an_error(query, rate):
    assert "is not a rate" in query(f"a b --require={rate}")[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a b --for 5", "give that with --require"),
        ("a b --require 5 --for soon", "is not a time"),
        ("a b --since yesterday", "such as 15m"),
        ("a b --since 1h --until 2h", "since must be before until"),
    ],
)
def test_wrong_times_are_errors(query, arguments, message):
    assert message in query(arguments)[0]


def test_history(query):
    assert query("a b --since 1h")[1].count("20 to 20") == 4
    assert "No estimate was stored" in query("a b --since 2001-01-01 --until 2h")[1]
