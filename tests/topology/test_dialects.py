"""One route, R1 * R3 B, as each tool prints it and as people name its file."""

import pytest

from pabtool.topology.importing import import_traces

R1, R3, OTHER, B = "192.0.2.1", "198.51.100.1", "198.51.100.2", "203.0.113.9"
STATS = "0.0%    10    1.0   1.1   0.9   1.4   0.1"
LOST = "100.0    10    0.0   0.0   0.0   0.0   0.0"
LINUX = (
    f"traceroute to {B} ({B}), 30 hops max\n 1  {R1}  1 ms\n 2  *\n 3  {R3}  2 ms\n 4  {B}  3 ms\n"
)


def tracert(header, unit="ms", silence="Request timed out."):
    return (
        f"\n{header}\n\n  1    <1 {unit}    <1 {unit}    <1 {unit}  {R1} \n"
        f"  2     *        *        *     {silence}\n"
        f"  3     *        5 ms     *     r3.example [{R3}]\n"
        f"  4     9 ms     9 ms     9 ms  b.example [{B}]\n"
    )


def winmtr(host, loss=0):
    return f"|{host:>40} - {loss:4} |" + "    9 |" * 6 + "\n"


DIALECTS = {
    "cisco": f"R1#traceroute {B}\nType escape sequence to abort.\nTracing the route to {B}\n"
    f"VRF info: (vrf in name/id, vrf out name/id)\n  1 {R1} [AS 64496] 0 msec *  1 msec\n"
    f"  2  *  *  * \n  3 {OTHER} [MPLS: Labels 16/39 Exp 0] 4 msec\n"
    f"    r3.example ({R3}) 4 msec 4 msec\n  4 {B} 8 msec 8 msec *\n",
    "juniper": f"me@r> traceroute {B}\n"
    + LINUX.replace("\n 2", "\n   MPLS Label=29 CoS=0 S=1\n 2"),
    "inetutils": f"traceroute to {B} ({B}), 64 hops max\n  1   {R1} (gw.example)  0,412ms  0,4ms \n"
    f"  2   *  *  * \n  3   {R3} ({R3})  *  1.1ms \n  4   {B}  5.01ms  5.1ms \n",
    "with ping": "64 bytes from 192.0.2.7: icmp_seq=1 ttl=64 time=0.04 ms\n"
    f"{LINUX}20 packets transmitted, 20 received, 0% packet loss, time 19028ms\n",
    "interrupted": LINUX[: LINUX.index(R3) + 5] + LINUX * 2,
    "one bad round": LINUX + LINUX.replace(f"{R3}  2 ms", f"{R3} ###"),
    "quoted": "".join(f"> \x1b[0m{line}\n" for line in LINUX.splitlines()),
    "tracert": tracert(f"Tracing route to {B} over a maximum of 30 hops") + "\nTrace complete.\n",
    "mtr -b": f"Start: 2024-03-13\nHOST: a   Loss%   Snt\n  1.|-- gw ({R1})  {STATS}\n"
    f"  2.|-- ???  {LOST}\n  3.|-- {R3}  {STATS}\n    |  `|-- {OTHER}\n  4.|-- {B}  {STATS}\n",
    "mtr -z": f"HOST: a   Loss%   Snt\n  1. AS???    {R1}  {STATS}\n  2. AS???    ???  {LOST}\n"
    f"  3. AS64496  {R3}  {STATS}\n  4. AS64496  {B}  {STATS}\n",
    "mtr screen": f"  My traceroute  [v0.95]\na (192.0.2.7) -> {B} ({B})   2024-03-13\n"
    f" Host   Loss%   Snt\n 1. {R1}  {STATS}\n 2. (waiting for reply)\n 3. {R3}  {STATS}\n"
    f"    {OTHER}\n 4. {B}  {STATS}\n",
    "mtr csv": "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%\n"
    + "".join(f"MTR.0.95,1,OK,{B},{i},{h},0.0\n" for i, h in enumerate((R1, "???", R3, B), 1)),
    "winmtr": "|   WinMTR statistics   |\n|   Host   -   %  | Sent |\n|-----|-----|\n"
    + "".join(map(winmtr, (R1, "No response from host", R3, B))),
    "tracepath too": f"{LINUX} 1: {R1} 0.1ms\n 2: no reply\n 3: {R3} 1ms\n 4: {B} 2ms reached",
}


def imported(folder, content, name="trace.txt", source="a"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return import_traces([folder / name], source)


@pytest.mark.parametrize("name", DIALECTS)
def test_every_dialect_gives_the_same_route(tmp_path, name):
    (path,) = imported(tmp_path, DIALECTS[name]).paths
    assert (path.dst, path.hops) == (B, (R1, None, R3, B))


@pytest.mark.parametrize(
    ("header", "unit", "silence", "code_page", "dst"),
    [
        (
            f"Routenverfolgung zu b [{B}]\nüber maximal 30 Hops:",
            "ms",
            "Zeitüberschreitung",
            "850",
            "b",
        ),
        (f"Routenverfolgung zu {B} über maximal 30 Hops", "ms", "Zeitüberschreitung.", "850", B),
        (
            f"Détermination de l'itinéraire vers {B} avec 30 sauts.",
            "ms",
            "Délai dépassé.",
            "850",
            B,
        ),
        (f"Трассировка маршрута к b [{B}]\nпрыжков 30:", "мс", "Превышен интервал.", "866", "b"),
        (f"通过最多 30 个跃点跟踪\n到 b [{B}] 的路由:", "毫秒", "请求超时。", "936", "b"),
        (f"{B} へのルートをトレースしています。最大 30 です", "ms", "タイムアウト", "932", B),
    ],
)
@pytest.mark.parametrize("legacy", [False, True])
def test_tracert_in_any_language(tmp_path, header, unit, silence, code_page, dst, legacy):
    content = tracert(header, unit, silence).encode(f"cp{code_page}" if legacy else "utf-16")
    topology = imported(tmp_path, content)
    assert [(path.dst, path.hops) for path in topology.paths] == [(dst, (R1, None, R3, B))]
    assert not any("skipped" in note or "not stated" in note for note in topology.notes)


@pytest.mark.parametrize(
    ("text", "hops"),
    [
        (
            f"Tracing route to {B}\n 1 1 ms {R1}\n 2  *  me [{OTHER}] reports: No route.\n",
            (R1, None),
        ),
        (f"Tracing the route to {B}\n 1 {R1} 1 msec\n 2 {R3} !H  *  !H\n", (R1, R3)),
        (f"$ mtr -rc 5 {B}\nHOST: a Loss%\n 1.|-- {R1} {STATS}\n 2.|-- ??? {LOST}\n", (R1, None)),
    ],
)
def test_a_destination_that_is_not_reached(tmp_path, text, hops):
    topology = imported(tmp_path, text)
    assert [(path.dst, path.hops) for path in topology.paths] == [(B, hops)]
    assert "not reached" in topology.notes[-1]


def test_an_address_that_mtr_cut_short_is_no_hop(tmp_path):
    text = (
        f"HOST: a Loss%\n  1.|-- 2001:db8:ea20:5000:f2f8:1  {STATS}\n  2.|-- 2001:db8::9  {STATS}\n"
    )
    topology = imported(tmp_path, text, source=None)
    assert [(path.src, path.hops) for path in topology.paths] == [("a", (None, "2001:db8::9"))]
    assert "-w" in topology.notes[0]


def test_the_address_sent_from_names_the_source_if_nothing_else_does(tmp_path):
    text = LINUX.replace("), 30", ") from 192.0.2.7, 30")
    assert imported(tmp_path, text, source=None).paths[0].src == "192.0.2.7"
    assert imported(tmp_path, text).paths[0].src == "a"


@pytest.mark.parametrize(
    ("names", "pairs"),
    [
        ("trace_a_to_b", "a>b"),
        ("dump_tracert_a.example_to_b.example", "a.example>b.example"),
        ("ann_a.example_to_b.example", "a.example>b.example"),
        ("traceroute-a.example-to-b.example", "a.example>b.example"),
        ("20240313_a_to_b_2024-03-13_0900", "a>b"),
        ("x_a_to_b x_b_to_a_run2 x_c_to_a", "a>b b>a c>a"),
        ("x_new_york_to_oslo x_oslo_to_new_york", "new_york>oslo oslo>new_york"),
        ("new_york_to_york york_to_oslo", "new_york>york york>oslo"),
        ("site_a_to_site_b", "site_a>site_b"),
        ("log_1_to_log_2", "log_1>log_2"),
        ("web_to_web_2", "web>web_2"),
        ("trace_to_b", "folder>b"),
    ],
)
def test_hosts_in_file_names(tmp_path, names, pairs):
    (tmp_path / "folder").mkdir()
    for name in names.split():
        (tmp_path / "folder" / f"{name}.txt").write_text(LINUX)
    paths = import_traces([tmp_path / "folder"]).paths
    assert " ".join(f"{path.src}>{path.dst}" for path in paths) == pairs
