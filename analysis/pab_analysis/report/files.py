"""Which file gets which format, and writing them without losing anything."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from pab_analysis.report import Report
from pabtool.errors import PabError, suggestion
from pabtool.files import write_atomically

_SUFFIXES = {
    "text": "txt",
    "json": "json",
    "csv": "csv",
    "markdown": "md",
    "latex": "tex",
    "html": "html",
}
# Users may call a format by its suffix.
_FORMATS = {word: name for name, suffix in _SUFFIXES.items() for word in (name, suffix)}
_FORMATS["htm"] = "html"
_FIGURE_FORMATS = ("pdf", "png", "svg")


def names(listed: str | None) -> list[str]:
    """The words of a comma list, each once."""
    return list(dict.fromkeys((listed or "").lower().replace(",", " ").split()))


def report_files(formats: Sequence[str], target: str | None) -> dict[Path | None, str]:
    """The format of each file to write. The file None is standard output."""
    _check(formats, _FORMATS, "format")
    formats = list(dict.fromkeys(_FORMATS[word] for word in formats))
    if not target or target in ("-", "/dev/stdout"):
        if len(formats) > 1:
            raise PabError("several formats need files; add -o NAME, and each gets its suffix")
        return {None: formats[0] if formats else "text"}
    output = Path(target)
    if output.is_dir() or target.endswith("/"):
        return {output / f"report.{_SUFFIXES[name]}": name for name in formats or ["html"]}
    implied = _FORMATS.get(output.suffix[1:].lower())
    if len(formats) > 1:
        stem = output.with_suffix("") if implied else output
        return {Path(f"{stem}.{_SUFFIXES[name]}"): name for name in formats}
    if not formats and not implied and output.suffix:
        known = ", ".join(f".{suffix}" for suffix in _SUFFIXES.values())
        raise PabError(f"{output}: no format has that suffix; use {known}, or give --format")
    return {output: formats[0] if formats else implied or "text"}


def figure_files(report: Report, folder: Path, formats: Sequence[str]) -> dict[Path, bytes]:
    """Each figure's file and content. Of several runs, each has a numbered folder of its own."""
    from pab_analysis.figures import image

    _check(formats, _FIGURE_FORMATS, "figure format")
    files: dict[Path, bytes] = {}
    for number, (run, figures) in enumerate(report.figures.items(), 1):
        own = folder / f"{number}-{run.path.resolve().name}" if len(report.runs) > 1 else folder
        for name, figure in figures.items():
            files |= {own / f"{name}.{format}": image(figure, format) for format in formats}
    if not files:
        raise PabError("there is nothing to draw: the run has no estimates yet")
    return files


def save(files: Mapping[Path, bytes], force: bool = False) -> None:
    """Write all the files, or none if one exists with other content and `force` is not set."""
    for file, content in files.items():
        if file.is_file() and not force and file.read_bytes() != content:
            raise PabError(f"{file} exists; choose another name, or add --force to replace it")
    for file, content in files.items():
        if file.exists() and not file.is_file():
            file.write_bytes(content)  # a pipe or a device, which must stay what it is
        else:
            file.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(file.resolve(), content)


def _check(words: Iterable[str], known: Iterable[str], what: str) -> None:
    for word in words:
        if word not in known:
            raise PabError(f"unknown {what} {word!r}; {suggestion(word, known)}")
