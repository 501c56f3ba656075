"""Reports as one HTML file that needs nothing else: no script, and figures inside it."""

from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files

from pab_analysis.report.document import Part
from pabtool import __version__

_MOST_ROWS = 2000


def html(parts: Sequence[Part]) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    template = files("pab_analysis.report").joinpath("page.html").read_text(encoding="utf-8")
    # A reader of several runs wants the comparison before the details.
    ordered = sorted(parts, key=lambda part: part.about is not None)
    return environment.from_string(template).render(
        parts=ordered, limit=_MOST_ROWS, version=__version__
    )
