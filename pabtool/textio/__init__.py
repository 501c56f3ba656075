"""Reading users' text files, however they were saved. What is ambiguous is refused by line."""

from pabtool.textio.decoding import read_lines, read_text
from pabtool.textio.documents import json_values, read_json
from pabtool.textio.tables import Row, Table
from pabtool.textio.values import parse_flag, parse_name, parse_number, parse_time

__all__ = [
    "Row",
    "Table",
    "json_values",
    "parse_flag",
    "parse_name",
    "parse_number",
    "parse_time",
    "read_json",
    "read_lines",
    "read_text",
]
