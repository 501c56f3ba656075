"""Writes docs/reference/ from the code: `make docs`."""

import inspect
import json
import re
from collections import defaultdict
from typing import Literal, get_args, get_origin

import typer
import yaml

from pabtool import Question, Settings, Topology
from pabtool.cli.app import build_app
from pabtool.plugin.registry import KINDS, Registry
from pabtool.settings import PAPER_SETTINGS
from pabtool.simulation.scenarios import Scenario
from tests.conftest import ROOT

FOLDER = ROOT / "docs" / "reference"
GENERATED = "<!-- Written by `make docs` from the code. Edit the code, not this page. -->"
QUESTIONS = {"spare": "spare rate", "paper": "paper's"}
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
# Only the spare rate's probes read these.
SPARE_SETTINGS = {"link_share", "verify_bytes"}

COMMANDS = """\
# Commands

`pabtool COMMAND --help` prints the same text. Results go to standard output, as JSON with `--json`,
and progress goes to standard error. Rates are Mbit/s (10⁶ bit/s) of IP packets. An existing run is
never overwritten. [Settings](settings.md) has what `--set` and `--config` take."""
STATUSES = {
    "0": "Success, also for `track` and `monitor` ended by Ctrl-C or SIGTERM.",
    "1": "An error, given in one line on standard error.",
    "2": "A malformed command line.",
    "130": "Interrupted before the job was done.",
}
SETTINGS = """\
# Settings and variables

Give a setting as `--set KEY=VALUE`, or in a TOML file with `--config FILE`. `--set` wins over the
file. The settings of a plugin or of the scenario are `NAME.KEY`, or a table:

```toml
max_rate = 1000
epsilon = "10%"

[bp-pf]
particles = 250
```

## Settings

A run answers one of two questions. `epsilon = "auto"` asks for the spare rate, which is the default
of `track`, `monitor`, `probe` and `demo`. A number for `epsilon` or `max_rate` asks the paper's
question, which is the default elsewhere. A setting or plugin that belongs only to the paper's
question asks it too.
Rates are Mbit/s of IP packets and times are seconds."""
VARIABLES = """\
## Inventory variables

Set these in the Ansible inventory, for a host or for a group."""


def table(header, rows):
    def line(cells):
        text = (" ".join(str(cell).split()) for cell in cells)
        return "| " + " | ".join(prose(cell).replace("|", "\\|") for cell in text) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def prose(text):
    """`text`, with what Markdown would swallow escaped outside its code spans."""
    parts = text.split("`")
    parts[::2] = (re.sub(r"([*<])", r"\\\1", part) for part in parts[::2])
    return "`".join(parts)


def value(default):
    if default is None:
        return "none"
    return f"`{default:.12g}`" if isinstance(default, float) else f"`{json.dumps(default)}`"


def contexts(command, name, parent=None):
    """That of the command, then those of its subcommands."""
    context = typer.Context(command, info_name=name, parent=parent)
    yield context
    for word, subcommand in getattr(command, "commands", {}).items():
        if not subcommand.hidden:
            yield from contexts(subcommand, word, context)


def placeholders(names):
    """Typer's `--seed <int range>` as `--seed INT`, with choices kept. Arguments need no type."""
    if not re.match(r"-+\w", names):
        return re.sub(r" <.*>", "", names)
    return re.sub(r"<([^>]*)>", lambda m: m[1] if "|" in m[1] else m[1].split()[0].upper(), names)


def command_section(context):
    command, path = context.command, context.command_path
    usage = " ".join([path, *command.collect_usage_pieces(context)])
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    rows = [(f"`{placeholders(names)}`", text) for names, text in records]
    parts = [f"## {path}", f"```\n{usage}\n```", prose(inspect.cleandoc(command.help or ""))]
    return parts + ([table(("Argument or flag", "Meaning"), rows)] if rows else [])


def link(context):
    return f"[`{context.command_path}`](#{context.command_path.replace(' ', '-')})"


def commands_page():
    found = list(contexts(typer.main.get_command(build_app()), "pabtool"))
    summaries = [(link(c), (c.command.help or "").split("\n\n")[0]) for c in found[1:]]
    statuses = [(status, "any", meaning) for status, meaning in STATUSES.items()]
    for context in found:
        for paragraph in (context.command.help or "").split("\n\n"):
            own = re.split(r"Exit status (\d+): ", paragraph)[1:]
            for status, meaning in zip(own[::2], own[1::2], strict=True):
                statuses.append((status, link(context), meaning[0].upper() + meaning[1:]))
    statuses.sort(key=lambda row: int(row[0]))
    return [
        COMMANDS,
        table(("Command", "What it does"), summaries),
        "## Exit status",
        table(("Status", "Command", "Meaning"), statuses),
        *(part for context in found for part in command_section(context)),
    ]


def allowed(field):
    if get_origin(field.annotation) is Literal:
        return " or ".join(map(value, get_args(field.annotation)))
    return ", ".join(
        f"{words} {getattr(bound, key):,.12g}"
        for key, words in BOUNDS.items()
        for bound in field.metadata
        if hasattr(bound, key)
    )


def question_of(questions):
    return "both" if len(questions) == len(QUESTIONS) else QUESTIONS[next(iter(questions))]


def settings_table():
    spare, paper = Settings(epsilon="auto"), Settings()
    rows = []
    for key, field in Settings.model_fields.items():
        only = "paper" if key in PAPER_SETTINGS else "spare" if key in SPARE_SETTINGS else None
        default = value(getattr(paper, key))
        if getattr(spare, key) != getattr(paper, key):
            default = f"{value(getattr(spare, key))}; the paper's: {default}"
        if key != "plugins":
            question = QUESTIONS.get(only, "both")
            rows.append((f"`{key}`", question, default, allowed(field), field.description))
    return table(("Setting", "Question", "Default", "Range", "Meaning"), rows)


def plugin_tables():
    entries = [entry for entry in Registry().entries if entry.origin == "pabtool"]
    entries.sort(key=lambda entry: (list(KINDS).index(entry.kind), entry.name))
    plugins, options = [], defaultdict(list)
    for entry in entries:
        classes = {q: cls for q in get_args(Question) if (cls := entry.cls.answering(q))}
        plugins.append((f"`{entry.name}`", entry.kind, question_of(classes), entry.summary))
        for question, cls in classes.items():
            for key, field in cls.Options.model_fields.items():
                default = value(field.get_default(call_default_factory=True))
                row = f"`{entry.name}.{key}`", default, allowed(field), field.description or ""
                options[row].append(question)
    rows = [(name, question_of(asked), *rest) for (name, *rest), asked in options.items()]
    return [
        table(("Plugin", "Kind", "Question", "What it is"), plugins),
        table(("Setting", "Question", "Default", "Range", "Meaning"), rows),
    ]


def scenario_table():
    topology = Topology.of([("a", "b", ["link"])])
    users = defaultdict(lambda: defaultdict(list))
    for name in Scenario.names:
        options = Scenario(name, topology).options(Settings())
        for key, field in type(options).model_fields.items():
            meaning = f"`scenario.{key}`", allowed(field), field.description or ""
            users[meaning][value(getattr(options, key))].append(name)
    rows = [
        (key, "; ".join(f"{default} in {', '.join(names)}" for default, names in by.items()), *rest)
        for (key, *rest), by in sorted(users.items())
    ]
    return table(("Setting", "Default, in the scenarios that have it", "Range", "Meaning"), rows)


def variables_table():
    rows = {}
    for role in sorted((ROOT / "playbooks" / "roles").iterdir(), reverse=True):
        specs = yaml.safe_load((role / "meta" / "argument_specs.yml").read_text())
        defaults = yaml.safe_load((role / "defaults" / "main.yml").read_text())
        for entry_point in specs["argument_specs"].values():
            for name, option in entry_point.get("options", {}).items():
                # The playbooks pass the required ones themselves.
                if not option.get("required"):
                    default = defaults.get(name, option.get("default"))
                    kind = ", ".join(map(value, option.get("choices", ()))) or option["type"]
                    rows[name] = f"`{name}`", kind, value(default), option["description"]
    return table(("Variable", "Type", "Default", "Meaning"), rows.values())


def settings_page():
    return [
        SETTINGS,
        settings_table(),
        "## Plugins",
        "These are built in. `pabtool plugins` also lists those that you have installed.",
        *plugin_tables(),
        "## Scenarios",
        "These are for `pabtool simulate --scenario NAME`.",
        scenario_table(),
        VARIABLES,
        variables_table(),
    ]


def pages():
    parts = {"commands.md": commands_page(), "settings.md": settings_page()}
    return {FOLDER / name: "\n\n".join([GENERATED, *page]) + "\n" for name, page in parts.items()}


def main():
    FOLDER.mkdir(exist_ok=True)
    for file, text in pages().items():
        file.write_text(text, "utf-8")
        print(f"wrote {file.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
