import typer

from pabtool import Settings
from pabtool.cli.app import build_app
from tests.manual import reference


def test_the_reference_is_up_to_date():
    stale = [
        file.name
        for file, text in reference.pages().items()
        if not file.exists() or file.read_text("utf-8") != text
    ]
    assert not stale, f"docs/reference/ has {stale} out of date: run `make docs`, and commit them"


def test_the_reference_has_every_flag_and_setting():
    commands, settings = reference.pages().values()
    sections = dict(part.split("\n", 1) for part in commands.split("\n## ")[1:])
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags = {
            flag
            for parameter in command.params
            for flag in parameter.opts
            if flag.startswith("--") and not parameter.hidden
        }
        assert {flag for flag in flags if flag not in sections[f"pabtool {name}"]} == set()
    keys = {*Settings.model_fields, "bp-pf.particles", "scenario.drift", "pab_probe_port"}
    assert {key for key in keys if f"| `{key}` |" not in settings} == {"plugins"}
    assert "| 3 | [`pabtool query`]" in commands
