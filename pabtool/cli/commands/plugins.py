from dataclasses import replace
from typing import TYPE_CHECKING

from pabtool.cli import options

if TYPE_CHECKING:
    from pabtool.plugin.registry import Entry
    from pabtool.settings import Question


def command(plugin_files: options.PluginFiles = None, as_json: options.Json = False) -> None:
    """List the installed estimators, samplers and validators."""
    import json

    from pabtool.errors import PabError
    from pabtool.plugin.registry import KINDS, Registry

    registry = Registry(plugin_files or ())
    entries = sorted(registry.entries, key=lambda e: (list(KINDS).index(e.kind), e.name))
    if as_json:
        keys = ("kind", "name", "summary", "origin", "version", "defaults")
        rows = [{k: getattr(e, k) for k in keys} | {"questions": _questions(e)} for e in entries]
        print(json.dumps(rows, indent=2, default=str))
    else:
        width = max((len(entry.name) for entry in entries), default=0)
        for entry in entries:
            origin = "" if entry.origin == "pabtool" else f" [{entry.origin}]"
            print(f"{entry.kind:<11}{entry.name:<{width}}  {entry.summary}{origin}")
            for line in _details(entry):
                print(f"{'':<{width + 13}}{line}")
    if registry.problems:
        raise PabError("; ".join(registry.problems))


def _questions(entry: "Entry") -> "list[Question]":
    questions: list[Question] = ["spare", "paper"]
    return [question for question in questions if entry.cls.answering(question)]


def _details(entry: "Entry") -> list[str]:
    """Its questions and its settings, which may differ from one question to the other."""
    words = {}
    for question in _questions(entry):
        defaults = replace(entry, cls=entry.answering(question)).defaults
        words[question] = " ".join(f"{key}={value}" for key, value in defaults.items())
    if len(set(words.values())) > 1:
        settings = [f"settings ({question}): {text}" for question, text in words.items() if text]
    else:
        settings = [f"settings: {text}" for text in set(words.values()) if text]
    return [f"questions: {', '.join(words)}", *settings]
