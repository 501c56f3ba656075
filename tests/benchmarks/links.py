"""Links as users have them, on real packets: pabtool with no settings, beside iperf3.

make bench NAME=links ARGS="clean dsl --seconds 20 --no-iperf --keep runs/links"
"""

from pathlib import Path

from pabtool.lab import Shape
from tests.benchmarks.lab_pair import (
    OWN,
    Case,
    choose,
    pair,
    parser_for,
    right,
    table,
    tally,
    variant,
    within,
)

TRACES = Path(__file__).parents[3] / "shared" / "links" / "traces"

# Mexico to Nepal are Pantheon's fits to real paths (Yan et al., USENIX ATC 2018).
CONSTANT = {
    # A link needs some habit to be made by the wire, as the others are.
    "clean": Shape(50, delay=0.001),
    "wide-area": Shape(80, 40, delay=40),
    "mexico": Shape(114.68, delay=45, queue=450),
    "india": Shape(100.42, 60, delay=27, queue=173),
    "colombia": Shape(3.04, delay=130, queue=426),
    "nepal": Shape(0.57, delay=28, queue=14, loss=0.0477),
    "dsl": Shape(10, 6, delay=15, queue=100),
    "geostationary": Shape(25, delay=280, queue=500),
    "wifi": Shape(60, slot=4, delay=2),
    "cable": Shape(35, 10, slot=2, delay=8),
    "coalescing": Shape(90, slot=0.25, delay=1),
    "loss-1": Shape(70, delay=20, loss=0.01),
    "loss-3": Shape(70, delay=20, loss=0.03),
    "shallow": Shape(40, delay=10, queue=10),
    "reordering": Shape(60, delay=10, jitter=3),
    "cold": Shape(45, delay=10, cold=5),
    "small-mtu": Shape(45, delay=10, silent_mtu=900),
    "udp-cut": Shape(45, delay=10, every=11, dark=3),
}
LIMITED = {
    "bucket": Shape(300, bucket=2_000_000, fill=20, delay=5),
    "policer": Shape(300, bucket=200_000, fill=30, policed=True, delay=5),
}
TRACED = {"starlink": "starlink-60s.down", "lte": "Verizon-LTE-short.down"}
KERNEL = {
    "tbf-3": Shape(3),
    "tbf-256k": Shape(20, burst=256_000),
    "tbf-4m": Shape(10, burst=4_000_000),
    "nft-udp": Shape(udp_limit=30),
    "tbf-own": Shape(30),
}
MORE_TRACED = {"lte-tmobile": "TMobile-LTE-short.down", "lte-att": "ATT-LTE-driving-2016.down"}
DEFAULT_GROUPS = ["constant", "limited", "traced", "kernel", "tcp", "budget20", "probe"]


def all_cases():
    def cases(group, shapes):
        return [
            Case(name, group, shape, tolerance=0.15 if shape.limited else 0.1)
            for name, shape in shapes.items()
        ]

    def traced(files):
        found = {name: TRACES / file for name, file in files.items()}
        return {name: Shape(trace=str(file)) for name, file in found.items() if file.exists()}

    more = traced(MORE_TRACED) | {
        "bursty": Shape(80, 40, delay=10, traffic="bursty"),
        "policer-4m": Shape(300, bucket=4_000_000, fill=30, policed=True, delay=5),
        "policer-shared": Shape(300, 10, bucket=1_000_000, fill=30, policed=True, delay=5),
        "bucket-shared": Shape(300, 10, bucket=1_000_000, fill=30, delay=5),
    }
    if (packets := TRACES / "bellcore-1989.packets").exists():
        more["bellcore"] = Shape(80, 40, delay=10, traffic=str(packets))
    found = [
        *cases("constant", CONSTANT),
        *cases("limited", LIMITED),
        *cases("traced", traced(TRACED)),
        *cases("kernel", {name: KERNEL[name] for name in KERNEL if name != "tbf-own"}),
        Case("tbf-own", "kernel", KERNEL["tbf-own"], ends=OWN),
        Case("bulk-tcp", "tcp", Shape(40, delay=10, queue=100, traffic="tcp")),
        Case("probe-50", "probe", CONSTANT["clean"], "probe"),
        *cases("more", more),
    ]
    limited = (case for case in found if case.shape.limited)
    return found + [variant(case, "budget20", settings=("budget=20",)) for case in limited]


def summarise(rows):
    def group(*names):
        return [row for row in rows if row["case"].group in names]

    def calm(row):
        return not row["case"].shape.habits().keys() & {"cross", "slot", "jitter"}

    def flagged_truly(row):
        shape = row["case"].shape
        true = "policed" if shape.policed or shape.udp_limit else "shaped" if shape.limited else ""
        return set(row.get("flags", ())) & {"shaped", "policed"} <= {true}

    constant = group("constant")
    tally("Constant links, right and safe", constant, right, "17 of 18")
    tally("  not unsafe", constant, lambda row: row.get("is safe", 0) >= 0.9, "all")
    tally("  calm ones within 3%", list(filter(calm, constant)), within(0.03), "all")
    tally("Kernel shapers and limiters, right and safe", group("kernel", "limited"), right, "-")
    tally(
        "Limiters at budget=20, found within 40 s",
        group("budget20"),
        lambda row: row.get("settled", 99) <= 40,
        "all",
    )
    tally("Traces followed", group("traced"), lambda row: row["verdict"] == "follows", "all")
    tally(
        "probe within 3% on 0.4 MB",
        group("probe"),
        lambda row: within(0.03)(row) and row["MB"] <= 0.4,
        "all",
    )
    tally("No false flag", rows, flagged_truly, "all")
    both = [row for row in rows if "iperf3" in row and "error" in row]
    tally("iperf3 within 10%", both, within(0.1, "iperf3"), "-")
    if equal := [row for row in both if within(0.1)(row) and within(0.1, "iperf3")(row)]:
        ours, theirs = (sum(row[key] for row in equal) for key in ("MB", "its MB"))
        print(
            f"On the {len(equal)} links where both are within 10%: {ours:.1f} MB for tracking "
            f"all the time, and {theirs:.1f} MB for one iperf3 test each"
        )


def main():
    cases = all_cases()
    parser = parser_for(__doc__, cases, seconds=45, iperf_seconds=5)
    options = parser.parse_args()
    groups = [group for group in DEFAULT_GROUPS if any(case.group == group for case in cases)]
    if not TRACES.is_dir():
        print("The traces are not at ../shared/links/traces, so their links are left out.")
    chosen = choose(parser, cases, options.names or groups)
    with pair(chosen, options) as lab:
        summarise(table(lab, chosen, options))


if __name__ == "__main__":
    main()
