"""Run folders whose rows a test writes by hand."""

import numpy as np

from pabtool import Run, Settings, Topology
from pabtool.plugin.registry import Registry
from pabtool.store.writer import RunWriter


def full_mesh(hosts):
    return Topology.of((a, b, [f"{a}-up", f"{b}-down"]) for a in hosts for b in hosts if a != b)


def new_run(folder, hosts=("a", "b"), settings=None, **manifest):
    about = {
        "command": "experiment",
        "seed": 0,
        "estimators": ["e"],
        "steered_by": ["e"],
        "validators": [],
        "settings": Settings(**settings or {}).model_dump(),
    }
    writer = RunWriter.create(folder, full_mesh(hosts), about | manifest)
    for name in ("truth", "holdout", "test-train"):
        for table, columns in Registry().find("validator", name).cls.tables.items():
            writer.declare(table, columns)
    return writer


def write_trains(writer, trains, repeat=0, seq=10, **columns):
    """Each train is (estimate, output rate), and ε is 5."""
    estimate, out = np.array(trains, float).T
    rows = {"estimator": "e", "selector": "median", "src": "a", "dst": "b", "epsilon": 5.0}
    rows |= {"estimate": estimate, "rate_in": estimate, "rate_out": out, "z": out >= estimate - 5}
    writer.write("trials", rows | {"repeat": repeat, "seq": seq} | columns)


def write_estimates(writer, hosts, seq, median, **columns):
    routes = full_mesh(hosts).paths
    rows = {"repeat": 0, "seq": seq, "time": 2.0 * seq, "estimator": "e", "age": 1.0}
    rows |= {"src": [route.src for route in routes], "dst": [route.dst for route in routes]}
    rows |= {"lower": median - 2, "p25": median - 1, "median": median, "upper": median + 2}
    rows |= {"safe_rate": median - 3, "at_least": False, "reachable": True}
    writer.write("estimates", rows | columns)


def run_of_trains(folder, *repeats, **manifest):
    with new_run(folder, **manifest) as writer:
        for repeat, trains in enumerate(repeats):
            write_trains(writer, trains, repeat)
            writer.write("observations", {"repeat": repeat, "steered_by": "e", "seq": 10})
    return Run(folder)
