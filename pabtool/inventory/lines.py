"""A node list's lines, without their comments, list marks and Markdown."""

import re
from dataclasses import dataclass

from pabtool.errors import PabError
from pabtool.inventory.entries import Shape, shape

MAX_LINES = 200_000
# Room for 2,000 hosts on one line.
LONGEST_LINE = 65_536

_TOO_LONG = re.compile(rf"^.{{{LONGEST_LINE + 1}}}", re.MULTILINE)
# "#2" is a number, unless it begins the line.
_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"|[^#"]+|"|(?<=.)#(?=\d+\b(?![.:])))*+')
_WHOLE_COMMENT = re.compile(r"//|; [^;]*$|\"?sep=|```|~~~", re.IGNORECASE)
_PROMPT = re.compile(r"^([^\s@]+@\S+( \S+)?[$#%]|[$%>]) +(?=ssh )")
_LIST_MARK = re.compile(
    r"^([-*+•>] +(\[[ xX]\] +)?|\d{1,6}[.):] +|\d{1,6}\)|\d{1,6}\.(?=[A-Z][a-z]))"
)
_LINK = re.compile(r"\[([^][]+)\]\([^()]*\)")
_DECORATION = re.compile(r"~~[^~]+~~|\*\*|`|<br ?/?>|[\u200b\u200e\u200f\u2060\ufeff]")
_SEPARATORS = re.compile(r"[\s,;|]+|[<>→↔][-=<>]*|(?<![-=])[-=]++>+")
_BRACKETED_HOST = re.compile(r"([\w.-]+@)?\[([\w.%-]*:[\w.:%-]*\](:\w+)?|[\w.-]+\]:\w+)")
_ASSIGNMENT = re.compile(r"^(export )?\w+ ?= ?(?=[\"'(\[]*[\w@-]+\.)")
_LOGIN_ALONE = re.compile(r"\s*(port|user(name)?) ?[:=] ?[\w.@-]+", re.IGNORECASE)
_RULE = re.compile(r"[-=_*~+|:\s─-╿]{3,}")


@dataclass(slots=True)
class Line:
    """`comment` is the text of a line that has nothing else; it may be a table's header."""

    number: int
    text: str
    words: list[str]
    comment: str = ""
    after_gap: bool = False
    underlined: bool = False

    @property
    def shape(self) -> Shape:
        """That of the likeliest host on the line."""
        return max(map(shape, self.words), default=Shape.OTHER)


def words_of(text: str) -> list[str]:
    words = (
        word if _BRACKETED_HOST.fullmatch(word) else _bare(word) for word in _SEPARATORS.split(text)
    )
    return [word for word in words if any(map(str.isalnum, word))]


def _bare(word: str) -> str:
    word = word.strip("\"'“”‘’()<>[]*")
    return word if word.endswith("::") else word.removesuffix(":").strip("\"'")


def check_size(text: str, source: str) -> None:
    if long := _TOO_LONG.search(text):
        number = text.count("\n", 0, long.start()) + 1
        raise PabError(
            f"{source}, line {number} is over the limit of {LONGEST_LINE:,} characters; "
            "put each host on its own line"
        )
    if text.count("\n") > MAX_LINES:
        raise PabError(f"{source} is over the limit of {MAX_LINES:,} lines; split it")


def split_lines(text: str, source: str) -> list[Line]:
    lines: list[Line] = []
    previous = -1
    for number, whole in enumerate(text.split("\n"), 1):
        # Leading tabs are empty cells, so they stay.
        if not (whole := whole.strip(" ")).strip():
            continue
        if _RULE.fullmatch(whole):
            if lines and lines[-1].number == number - 1:
                lines[-1].underlined = True
            continue
        if _WHOLE_COMMENT.match(whole.lstrip()):
            continue
        whole = _PROMPT.sub("", whole.replace("│", "|"))
        content = whole if whole.startswith("|") else _BEFORE_COMMENT.findall(whole)[0]
        # The rest of a spreadsheet's cell would pass for a host. 19" is a size.
        if content.count('"') % 2 and re.search(r'(^|[\s,;=])"[^"]*$', content):
            raise PabError(f"{source}, line {number}: a quotation is not closed on its line")
        content = _DECORATION.sub("", _LINK.sub(r"\1", content)).rstrip(" ")
        words = words_of(_ASSIGNMENT.sub("", _LIST_MARK.sub("", content.lstrip())))
        if _LOGIN_ALONE.fullmatch(content) and lines and lines[-1].words and previous == number - 1:
            lines[-1].text += f" {content}"
            lines[-1].words += words
            previous = number
        elif words:
            lines.append(Line(number, content, words, after_gap=previous != number - 1))
            previous = number
        elif whole.startswith("#"):
            lines.append(Line(number, "", [], comment=whole))
            previous += previous == number - 1
    return lines
