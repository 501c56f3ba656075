from contextlib import suppress

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool.errors import PabError
from pabtool.inventory.files import read_hosts
from pabtool.inventory.nodelist import parse_node_list
from tests.inventory.samples import assert_plain

A, B = "pl1.north.example", "pl2.south.example"


@pytest.mark.parametrize(
    "text",
    [
        f"# my slice\n\n{A}  # slow\n#dead.example\n  {B}\n",
        f"{A}\t192.0.2.1\tboot\n{B} boot Some University\n",
        f"{A}\n{B}\n{A.upper()}\n{B}.\n",
        f'sep=;\nHost Name;State\n"{A}";boot\n;\n"{B}";boot\n',
        f"Nodes of the slice\n\nhostname\n{A}\n{B}\n",
        f"Exported on Monday\n{A}\n{B}\n",
        f"site,hostname,address\nnorth,{A},192.0.2.1\nsouth,{B},192.0.2.2\n",
        f",hostname\n0,{A}\n1,{B}\n",
        f'{A},"rack #3"\n{B} # 19" rack\n',
        f"1. {A}\n2. {B}\n",
    ],
)
def test_lists_as_people_keep_them(text):
    assert list(parse_node_list(text, "nodes").hosts) == [A, B]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "nodes").write_bytes(f"{A}\r\n{B}\r\n".encode(encoding))
    inventory = read_hosts(tmp_path / "nodes", "my_slice")
    assert yaml.safe_load(inventory.to_yaml()) == {
        "probers": {"vars": {"ansible_user": "my_slice"}, "hosts": {A: {}, B: {}}}
    }


def test_short_names_users_ports_and_addresses():
    text = f"node1 node\nno\nme@{A}:2222\n[2001:DB8::1]:22\n2001:db8::2\n192.0.2.1\n"
    assert yaml.safe_load(parse_node_list(text, "nodes").to_yaml())["probers"]["hosts"] == {
        "node1": {},
        "no": {},
        A: {"ansible_user": "me", "ansible_port": 2222},
        "2001:db8::1": {"ansible_port": 22},
        "2001:db8::2": {},
        "192.0.2.1": {},
    }


@pytest.mark.parametrize(
    "entry",
    [
        "{{7*7}}.example",
        "-oProxyCommand=x",
        "$(id).example",
        "n[1:3].example",
        "-l@x.example",
        "x.example:70000",
        "192.0.2.256",
        "fe80::1%{{x}}",
        "all",
        f'{B},"a cell of\ntwo lines"',
        f"{A}:2222",
    ],
)
def test_what_is_not_plainly_a_host_is_refused_by_line(entry):
    with pytest.raises(PabError, match="nodes, line 2"):
        parse_node_list(f"{A}\n{entry}\n", "nodes")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("# none\n", "no hosts"), (f"{A}, {B}\n", "own line"), (f"[probers]\n{A}\n", "already")],
)
def test_files_that_are_no_list(tmp_path, text, cause):
    (tmp_path / "nodes").write_text(text)
    with pytest.raises(PabError, match=cause):
        read_hosts(tmp_path / "nodes")


PIECES = st.sampled_from([A, "host", "1", "::1", *"\n\n \t,;#@:[]{}%-.'\"", "\0"]) | st.text(
    max_size=3
)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(PIECES, max_size=15).map("".join))
def test_any_text_gives_plain_hosts_or_an_error(text):
    with suppress(PabError):
        assert_plain(parse_node_list(text, "nodes"))
