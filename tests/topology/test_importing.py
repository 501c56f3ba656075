import json

import pytest

from pabtool.errors import PabError
from pabtool.topology.importing import import_traces

R1, R2, R3, B = "192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.9"
HEADER = f"traceroute to b ({B}), 30 hops max, 60 byte packets\n"


def traceroute(*hops, header=HEADER):
    lines = (f"{hop} ({hop})  1.0 ms  1.1 ms" if hop else "* * *" for hop in hops)
    return header + "".join(f"{ttl:2}  {line}\n" for ttl, line in enumerate(lines, 1))


@pytest.fixture
def imported(tmp_path):
    def run(text, name="a_to_b.txt", **names):
        (tmp_path / name).write_text(text)
        return import_traces([tmp_path / name], **names)

    return run


@pytest.mark.parametrize(
    ("line", "hop"),
    [
        (f" ({R1})  0.5 ms  0.4 ms", R1),
        (f"* gw ({R1}) [AS64496]  0.5 ms !H *", R1),
        (f"[AS0] gw ({R1})  0,5 ms", R1),
        (f"{R1}  0.5 ms {R2}  0.4 ms  0.4 ms", R2),
        (f"{R1}  0.5 ms\n    {R2}  0.4 ms  0.4 ms", R2),
        (f"{R1}  0.5 ms  * {R2}  0.4 ms", R1),
        (f"static-{R2}  ({R1})  0.5 ms", R1),
        (f"gw ({R1}) <MPLS:L=24,E=0,S=1,T=1>  0.5 ms", R1),
        ("2001:DB8:0:1::  0.5 ms", "2001:db8:0:1::"),
        ("fe80::1%eth0 (fe80::1%eth0)  0.5 ms", "fe80::1"),
        ("gw.example  0.5 ms", "gw.example"),
        ("192.0.2.xxx  0.5 ms", None),
        (f"{R1}  510 us", R1),
        (f"::ffff:{R1}  0.5 ms", R1),
    ],
)
def test_spellings_of_a_hop(imported, line, hop):
    assert imported(f"{HEADER} 1  {line}\n 2  {B}  1 ms\n").paths[0].hops == (hop, B)


def test_the_commonest_of_many_rounds_is_taken(imported):
    routes = [(R3, B), (R1, R2, B), (R1, R2, B), (R1, R3, B)]
    topology = imported("".join(f"20 Dec 2026 == round ==\n{traceroute(*r)}\n" for r in routes))
    assert topology.paths[0].hops == (R1, R2, B)
    assert "line 1;" in topology.notes[0]
    assert "commonest route" in topology.notes[1]


def test_rounds_with_lost_answers_count_for_the_full_route(imported):
    routes = [(R1, R2, B), (R1, None, B), (None, R2, B), (R3, B), (R3, B)]
    text = "".join(traceroute(*route, header="") for route in routes)
    assert imported(text).paths[0].hops == (R1, R2, B)


def test_rounds_of_tracepath_the_last_one_interrupted(imported):
    text = f" 1?: [LOCALHOST]  pmtu 1500\n 1:  {R1}  0.1ms\n 2:  no reply\n"
    complete = f"{text} 3:  {B}  0.2ms reached\n     Resume: pmtu 1500 hops 3 back 3\n"
    (path,) = imported(f"{complete}--\n{text}", "t.txt", source="a").paths
    assert (path.dst, path.hops) == (B, (R1, None, B))


def test_rounds_of_mtr_with_dates_between(imported):
    hubs = [{"count": "1", "host": "???"}, {"count": "2", "host": B}]
    report = json.dumps({"report": {"mtr": {"src": "me", "dst": B}, "hubs": hubs}}, indent=2)
    (path,) = imported(f"Sun Dec 20\n{report}\n[10:00] next\n{report}\n", "rounds.log").paths
    assert (path.src, path.dst, path.hops) == ("me", B, (None, B))


def test_atlas_late_replies_errors_and_the_last_try(imported):
    hops = [
        {"hop": 1, "result": [{"from": R3, "late": 1}, {"from": R1, "rtt": 1}]},
        {"hop": 2, "error": "sendto failed"},
        {"hop": 255, "result": [{"from": B, "rtt": 1}]},
    ]
    failed = {"prb_id": 8, "dst_name": "b", "result": [{"error": "name resolution failed"}]}
    text = json.dumps([{"prb_id": 7, "from": "", "dst_addr": B, "result": hops}, failed])
    topology = imported(text, "results.json")
    assert [(p.src, p.hops) for p in topology.paths] == [("probe-7", (R1, None, B))]
    assert "without hops" in topology.notes[0]


@pytest.mark.parametrize(
    ("name", "source", "ends"),
    [
        ("x_to_y.txt", None, ("x", "y")),
        ("x_to_y.anything", None, ("x", "y")),
        ("x_to_y.2026-12-20.txt", None, ("x", "y")),
        ("x.example.org_to_y.example.org", None, ("x.example.org", "y.example.org")),
        (f"{R1}_to_{B}.first.out", None, (R1, B)),
        ("x_to_y.txt", "me", ("me", "y")),
        ("trace.txt", "me", ("me", "b")),
    ],
)
def test_who_the_ends_are(imported, name, source, ends):
    (path,) = imported(traceroute(R1, B), name, source=source).paths
    assert (path.src, path.dst) == ends


def test_a_folder_names_its_source_and_other_files_are_skipped(tmp_path):
    for src, dst, address in (("a", "b", B), ("b", "a", R3)):
        (tmp_path / src).mkdir()
        header = f"traceroute to {address} ({address}), 30 hops max\n"
        (tmp_path / src / f"{dst}.txt").write_text(traceroute(R1, address, header=header))
    (tmp_path / "README").write_text("Traced in March.\n")
    (tmp_path / "map.png").write_bytes(b"\x89PNG\0\0")
    for inputs in ([tmp_path], sorted(tmp_path.glob("*/*"))):
        assert list(import_traces(inputs).positions) == [("a", "b"), ("b", "a")]
    assert "README" in import_traces([tmp_path]).notes[0]


@pytest.mark.parametrize("hops", [f"{R1} * {B}", f'"{R1}, *, {B}"', f"\"['{R1}', None, '{B}']\""])
def test_lists_of_hops_in_a_routes_csv(imported, hops):
    assert imported(f"src,dst,hops\na,b,{hops}\n", "r.csv").paths[0].hops == (R1, None, B)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.txt", traceroute(R1, B), "add --source NAME"),
        ("a_to_b.txt", "traceroute: unknown host\n", "holds no route"),
        ("a_to_b.txt", HEADER, "no usable route: a trace without hops"),
        ("a_to_b.txt", f"{HEADER} 1  {R1} took 1 tick\n 2  * * *\n", "line 2: this hop is cut"),
        ("a_to_b.txt", f"{HEADER} 1  gw took long\n 2  * * *\n", "line 2: this hop is cut"),
        ("mtr.txt", "HOST: a Loss%\n 1.|-- ??? 100.0 10\n", "add --destination"),
        ("r.csv", "src,dst,hops\na,b,\n", "line 2: hops: none given"),
        ("r.csv", f"src,dst,hops\na,b,{R1},{B}\n", "line 2: 4 values"),
        ("r.csv", "src;dst;hops\na;b;10228207205\n", "format the column as text"),
        ("s.json", '{"type": "trace", "dst": "b", "hops": [{}]}', r"line 1: hops\.0\.probe_ttl"),
        ("s.json", '{"type": "trace", "dst": "b"}\n{"type": "tra', "line 2, column"),
    ],
)
def test_faults_are_named(imported, name, text, message):
    with pytest.raises(PabError, match=message):
        imported(text, name)
