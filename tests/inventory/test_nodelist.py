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
        f"{A}, {B}",
        f'["{A}", "{B}"]',
        f'#!/bin/sh\nHOSTS="{A} {B}"\nfor h in $HOSTS; do\n  ssh $h uptime\ndone\n',
        f"ssh {A}; ssh {B}\n",
        f"nodes.txt\n\nsite1\n{A}\n\nsite2\n{B}\n",
        f"north.example {A}\nann@south.example,{B}\n",
        f"nodes:\n  - {A}\n  - '{B}'\n",
        f"pair 1\n{A}\t<<<>>>\t{B}\n\npair 2\n{B} <-> {A}\n",
        f"The nodes that we used are:\n\n1. Brazil\n2. Japan1\n10.Poland\n\nPair 1:\n\n"
        f"  Japan1 <-> Brazil (far)\n\n  {A} <-> {B}\n",
        f"1012\tnorth\t{A}\tonline\t3 hrs ago\n15198\tsouth\t{B}\tonline\t13 min ago\n",
        f"Nodes from testbed.example\nContact: ann@uni.example\n2024-03-13 09:00\n{A}\n{B}\n",
        f"europe\n{A}\n\nspare\n{B}\n",
        f"EUROPE\n======\n* **{A}**\n* ~~old.example~~\n* [{B}](https://status.example/b)\n",
        f"New York {A}\nSt.Louis {B}\n",
        f"Oslo: {A} and {B}.\n",
        f"{A} ann@uni.example t2.micro\n{B} south.example (replaces old.example)\n",
        f"Name,Rechner\nOslo,{A}\nParis,{B}\n",
        f"host,site\nEurope,\n{A},Oslo\nhost,site\n{B},Paris\n",
        f"+------+\n| host | site |\n+------+\n| {A} | Site #2 |\n| {B} | x |\n+------+\n",
        f"// old.example\n; older.example\nSee https://wiki.example/nodes\n{A}\n{B}\n",
    ],
)
def test_lists_as_people_keep_them(text):
    assert parse_node_list(text, "nodes").hosts == {A: {}, B: {}}


@pytest.mark.parametrize(
    ("text", "hosts"),
    [
        ("Zeus\nHera\n", ["zeus", "hera"]),
        ("Master\nWorker1\nWorker2\n", ["master", "worker1", "worker2"]),
        ("server\nclient\n", ["server", "client"]),
        ("NAME STATUS INTERNAL-IP\nnode1 Ready 10.0.0.1\n", ["node1"]),
        ("alpha up\nbeta down\n", ["alpha", "beta"]),
        ("My test machines\nalpha\nbeta\n", ["alpha", "beta"]),
        ("Europe\nnode1\nnode2\n\nSpare nodes:\nnode3\n", ["node1", "node2", "node3"]),
        ("node1 node2\nnode3 rack7\n", ["node1", "node2", "node3"]),
        ("alpha, beta, gamma\n", ["alpha", "beta", "gamma"]),
        ("1 node1 t2.micro\n2 node2 t2.micro\n", ["node1", "node2"]),
        ("site,host\nOslo,alpha\nParis,\nRome,TBD\nBern,beta\n", ["alpha", "beta"]),
        (f"alpha\n{A}\nlocalhost\nnode7\n", ["alpha", A, "localhost", "node7"]),
        (f"192.0.2.1 {A} pl1\n192.0.2.2 {B} pl2\n", ["192.0.2.1", "192.0.2.2"]),
        ("192.0.2.1 10.0.0.1\n192.0.2.2 255.255.255.0\n", ["192.0.2.1", "192.0.2.2"]),
        ("Oslo 192.0.2.1 192.0.2.2\n", ["192.0.2.1", "192.0.2.2"]),
        ("ssh alpha\nssh -v beta uptime\n", ["alpha", "beta"]),
    ],
)
def test_short_names_and_addresses(text, hosts):
    assert list(parse_node_list(text, "nodes").hosts) == hosts


@pytest.mark.parametrize(
    "text",
    [
        f"host,port,user\n{A},2222,me\n{B},,\n",
        f"#,Site,User,SSH port,Host\n1,New York,me,2222.0,{A}\n2,Oslo,-,n/a,{B}\n",
        f"# host port user\n{A} 2222 me\n{B}\n",
        f"Site      Host Name   Port  Login\nNew York  {A}  2222  me\nOslo  {B}  -  -\n",
        f"| # | Node | Port | User |\n|--|--|--:|--|\n| 1 | `{A}` | 2222 | me |\n| 2 | {B} | | |\n",
        f"{A} port 2222 user=me\n{B}\n",
        f"Host: {A}\nUser: me\nPort: 2222\n\nHost: {B}\n",
        f"me@[{A}]:2222\n{B}\n",
        f"ssh://me@{A}:2222\n{B}\n",
        f"me@laptop:~$ ssh -A -l me {A} -p2222 ls -l\n$ ssh {B}\n",
        f"alias one='ssh -o Port=2222 me@{A}'\nUse ssh to log in.\nnode-2 ready ssh {B}\n",
    ],
)
def test_ports_and_users_are_kept(text):
    hosts = parse_node_list(text, "nodes").hosts
    assert hosts == {A: {"ansible_user": "me", "ansible_port": 2222}, B: {}}


@pytest.mark.parametrize("header", ["", "name ip\n"])
def test_a_short_name_keeps_its_address(header):
    hosts = parse_node_list(f"{header}node1 192.0.2.1\nnode2 192.0.2.2\n", "nodes").hosts
    assert hosts == {f"node{i}": {"ansible_host": f"192.0.2.{i}"} for i in (1, 2)}


def test_what_is_passed_over_is_noted():
    notes = parse_node_list(f"Europe\n{A} 2222\nspare\n{B} {A}\n", "nodes").notes
    expected = ["line 1: 'Europe'", "line 2: '2222'", "line 3: 'spare'", "several", "dropped: 1"]
    assert [part in note for part, note in zip(expected, notes, strict=True)] == [True] * 5


def test_a_row_that_does_not_line_up_loses_no_port():
    with pytest.raises(PabError, match="line 2: the row does not line up"):
        parse_node_list(f"site host port\nNew York {A} 2222\n", "nodes")


def test_ssh_config(tmp_path):
    (tmp_path / "config").write_text(
        "Include other\n"
        f"Host alpha a\n\tHostName={A}\n\tPort 2222 # moved\n\tIdentityFile ~/.ssh/id_lab\n"
        "Host n1 n2\n  HostName %h.example\n  ProxyJump me@gate.example\n  User root\n"
        f"Host {B}\n  ProxyCommand nc %h %p\n"
        "Host github.com\n  User git\n"
        "Match host alpha\n  User other\n"
        f'Host * !{B}\n  User "me"\n  Port 22\n'
    )
    inventory = read_hosts(tmp_path / "config")
    jumped = {"ansible_port": 22, "ansible_user": "root"}
    jumped["ansible_ssh_common_args"] = "-o ProxyJump=me@gate.example"
    assert inventory.hosts == {
        "alpha": {
            "ansible_host": A,
            "ansible_port": 2222,
            "ansible_user": "me",
            "ansible_ssh_private_key_file": "~/.ssh/id_lab",
        },
        "n1": {"ansible_host": "n1.example"} | jumped,
        "n2": {"ansible_host": "n2.example"} | jumped,
        B: {},
    }
    for word in ("Include", "proxycommand", "github.com"):
        assert word in " ".join(inventory.notes)


def test_a_legacy_code_page_matters_only_in_a_host(tmp_path):
    (tmp_path / "nodes").write_bytes(f"Zürich;{A}\nKöln;{B}\n".encode("cp1252"))
    assert list(read_hosts(tmp_path / "nodes").hosts) == [A, B]
    (tmp_path / "nodes").write_bytes(f"{A}\nzürich.example\n".encode("cp1252"))
    with pytest.raises(PabError, match="line 2"):
        read_hosts(tmp_path / "nodes")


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
        "Paris,192.0.2.256",
        "192.0.2.0/24",
        "node[1-4]",
        "ssh -p",
        f'{B},"a cell of\ntwo lines"',
        f"{A}:2222",
    ],
)
def test_what_is_not_plainly_a_host_is_refused_by_line(entry):
    with pytest.raises(PabError, match="nodes, line 2"):
        parse_node_list(f"{A}\n{entry}\n", "nodes")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# none\n", "no hosts"),
        ("Oslo,node1\nParis,node2\n", "could be 'Oslo' or 'node1'"),
        ('[{"host": "a"}]', "JSON"),
        (f"web:\n  hosts:\n    {A}:\n", "already"),
        (f"[probers]\n{A}\n", "already"),
    ],
)
def test_files_that_are_no_list(tmp_path, text, cause):
    (tmp_path / "nodes").write_text(text)
    with pytest.raises(PabError, match=cause):
        read_hosts(tmp_path / "nodes")


@pytest.mark.timeout(20)
@pytest.mark.parametrize("piece", [*"<-=[(~@:", "a.", "a@", "ssh "])
def test_a_long_run_of_one_thing_is_no_hang(piece):
    with suppress(PabError):
        assert_plain(parse_node_list(f"x{piece * (60_000 // len(piece))}!", "nodes"))


PIECES = st.sampled_from([A, "host", "ssh ", "1", "::1", *"\n\n \t,;|#@:[]{}%-.'\"\0\x85é²東"])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(PIECES, max_size=15).map("".join))
def test_any_text_gives_plain_hosts_or_an_error(text):
    with suppress(PabError):
        assert_plain(parse_node_list(text, "nodes"))
