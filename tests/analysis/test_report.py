import io
import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from rich.cells import cell_len

from pab_analysis import online_table
from pab_analysis.report import FORMATS, TABLES, Report, render
from pabtool import PabError
from tests.analysis.runs import new_run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_and_csv_hold_the_same_numbers_as_the_functions(simulated):
    expected = online_table(simulated)
    tables = strict_json(render([simulated], "json"))["runs"][0]["tables"]
    sheet = pd.read_csv(io.StringIO(render([simulated], "csv")))

    assert [row["success"] for row in tables["online"]] == expected["success"].tolist()
    assert sheet.query("table == 'online'")["success"].values == pytest.approx(expected["success"])
    assert set(sheet["table"]) == set(tables)


def test_text_fits_the_terminal_and_cannot_command_it(simulated, awkward):
    text = render([simulated, awkward])

    assert max(map(cell_len, text.splitlines())) <= 100
    assert "\x1b" not in text
    assert "2 runs side by side" in text


def test_a_plain_run_reports_its_estimates_and_events_and_no_scores(awkward):
    lines = render([awkward]).splitlines()

    first = lines.index("Latest estimates in Mbit/s, slowest first") + 3
    assert lines[first].endswith("unreachable")
    assert re.search(r"≥ 9.0 +- ", lines[first + 1])
    assert lines[-1].endswith("2  refused again")
    assert "paper" not in "".join(lines)


def test_the_papers_values_are_labelled_as_the_papers(simulated):
    text = render([simulated], tables=["online", "paper"])
    assert text.startswith("Online test")
    assert text.index("The paper's published") < text.index("0.013 ± 0.009")


def test_names_are_no_formulas_in_csv(awkward):
    sheet = pd.read_csv(io.StringIO(render([awkward], "csv", ["latest"])))
    assert "'=1+1" in set(sheet["src"])
    assert not sheet["dst"].str.startswith("=").any()


def test_names_are_no_markup_in_markdown(awkward):
    rows = [line for line in render([awkward], "markdown", ["latest"]).splitlines() if "|" in line]
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {10}
    assert not re.search(r"(?<!\\)[<*$\[]", "".join(rows))


def test_html_is_self_contained_and_names_stay_text(awkward):
    page = render([awkward], "html")

    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert page.count("<img") == 2
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_names_are_no_commands_in_latex(awkward):
    source = render([awkward], "latex")
    assert r"\$\textbackslash{}nosuch\$\_\&\%\#\{\textasciitilde{}\textasciicircum{}" in source
    assert source.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(simulated, awkward, tmp_path):
    (tmp_path / "r.tex").write_text(render([simulated, awkward], "latex"))
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "r.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


@pytest.mark.parametrize("tables", [(), TABLES])
def test_a_run_without_rows_gives_every_format(tmp_path, tables):
    new_run(tmp_path, estimators=["e", "f"]).close()
    report = Report([tmp_path], tables)

    assert all(report.render(format).strip() for format in FORMATS)
    assert strict_json(report.render("json"))["runs"][0]["measurements"] == 0


def test_every_table_can_be_asked_for_by_name(simulated):
    report = Report([simulated], TABLES)
    assert {*strict_json(report.render("json"))["runs"][0]["tables"], "runs"} == set(TABLES)
    assert "Running accuracy" in report.render("text")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"tables": ["onlin"]}, "did you mean 'online'"),
        ({"path": ("a", "zzz")}, "unknown host 'zzz'"),
        ({"repeat": 2}, "no repeat 2; its last is 1"),
    ],
)
def test_wrong_choices_are_named(simulated, choices, message):
    with pytest.raises(PabError, match=message):
        Report([simulated], **choices)


def test_text_needs_no_matplotlib(awkward):
    script = (
        "import sys; from pab_analysis.report import render; render(sys.argv[1:]);"
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, awkward.path]).returncode == 0
