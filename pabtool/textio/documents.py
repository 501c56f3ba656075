"""JSON files, with errors that name the line."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.textio.decoding import DEFAULT_LIMIT, read_text

_CONTENT = re.compile(r"\S")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        key, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        raise ValueError(f"an object has the key {key!r} twice; keep one")
    return mapping


def json_values(text: str, path: Path) -> Iterator[tuple[int, Any]]:
    """Each JSON value in `text`, one after another as in JSON Lines, with its first line."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    line, start, end = 1, 0, 0
    while content := _CONTENT.search(text, end):
        line += text.count("\n", start, content.start())
        start = content.start()
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            where = f"{path}, line {error.lineno}, column {error.colno}"
            raise PabError(f"{where}: not valid JSON ({error.msg})") from None
        except ValueError as error:
            raise PabError(f"{path}, from line {line}: {error}") from None
        except RecursionError:
            raise PabError(f"{path}, from line {line}: the JSON is nested too deeply") from None
        yield line, value


def read_json(path: Path, limit: int = DEFAULT_LIMIT) -> Any:
    """The one JSON value in a file."""
    values = json_values(read_text(path, limit, longest=limit), path)
    if (first := next(values, None)) is None:
        raise PabError(f"{path} is empty")
    if second := next(values, None):
        raise PabError(f"{path}, line {second[0]}: more follows the end of the JSON value")
    return first[1]
