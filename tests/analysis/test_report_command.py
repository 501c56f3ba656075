import json

import pytest
from typer.testing import CliRunner

from pab_analysis.report.files import names, report_files
from pabtool import PabError
from pabtool.cli.app import build_app


def report(*arguments):
    return CliRunner().invoke(build_app(), ["report", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("formats", "output", "files"),
    [
        (None, None, {None: "text"}),
        ("MD", "-", {None: "markdown"}),
        (None, "r.TEX", {"r.TEX": "latex"}),
        ("json", "r.out", {"r.out": "json"}),
        ("html, csv", "r.html", {"r.html": "html", "r.csv": "csv"}),
        ("html,csv", "v1.2", {"v1.2.html": "html", "v1.2.csv": "csv"}),
        ("csv", "new/", {"new/report.csv": "csv"}),
        (None, ".", {"report.html": "html"}),
    ],
)
def test_formats_and_files(formats, output, files):
    found = report_files(names(formats), output)
    assert {file and str(file): format for file, format in found.items()} == files


@pytest.mark.parametrize(
    ("formats", "output", "message"),
    [("htlm", None, "did you mean"), ("html,csv", None, "add -o"), (None, "r.pdf", "suffix")],
)
def test_unclear_requests_are_refused(formats, output, message):
    with pytest.raises(PabError, match=message):
        report_files(names(formats), output)


def test_json_goes_to_standard_output(awkward):
    assert json.loads(report(awkward.path, "--json").stdout)["runs"][0]["paths"] == 20


def test_no_file_is_replaced_without_force(awkward, tmp_path):
    arguments = [awkward.path, "--format", "csv,markdown", "-o", tmp_path / "r"]
    (tmp_path / "r.md").write_text("my notes")

    with pytest.raises(PabError, match="--force"):
        report(*arguments)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["my notes"]
    report(*arguments, "--force")
    assert (tmp_path / "r.md").read_text().startswith("## ")


def test_figures_are_saved_for_papers(awkward, tmp_path):
    report(awkward.path, "--figures", tmp_path / "new")
    assert {file.name for file in (tmp_path / "new").iterdir()} == {"heatmap.pdf", "path.pdf"}


def test_a_folder_that_is_no_run_is_named(tmp_path):
    with pytest.raises(PabError, match="give a run folder"):
        report(tmp_path)
