"""Reports on spare-rate runs, on runs whose hosts changed, and on large meshes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import LogNorm

from pab_analysis import accuracy_table, path_verdicts, verdict_table
from pab_analysis.figures import all_figures, heat_map
from pab_analysis.report import render
from pabtool.store.writer import RunWriter
from tests.analysis.runs import full_mesh, new_run, write_estimates
from tests.query.sample import holding, make_snapshot

HOSTS = ("a", "b", "c")
TRUTH = np.array([0.5, 9000, 40, 40, 40, 40])


@pytest.fixture(scope="module")
def spare(tmp_path_factory):
    """Of six paths two are good; then one is unsafe, one off, one too timid and one a bound."""
    folder, routes = tmp_path_factory.mktemp("spare"), full_mesh(HOSTS).paths
    ends = {"src": [r.src for r in routes], "dst": [r.dst for r in routes]}
    with new_run(folder, HOSTS, {"epsilon": "auto"}, validators=["truth"]) as writer:
        for seq in range(10, 110, 10):
            early = 100 if seq < 50 else 1
            median = TRUTH * [1.05, 0.95, 1, 1.2, 1, 1] * early
            columns = {"lower": 0.9 * median, "upper": 1.1 * median, "rtt": 0.02}
            columns["safe_rate"] = TRUTH * [0.9, 0.9, 1.1 if seq == 70 else 1, 0.9, 0.5, 0.9]
            write_estimates(writer, HOSTS, seq, median, at_least=np.arange(6) == 5, **columns)
            writer.write("truth", {"repeat": 0, "seq": seq + 1, "pab": TRUTH, **ends})
            sums = {"cases": 6, "feasible": 3, "covered": 6, "relative_error": 0.3 * early}
            row = {"repeat": 0, "seq": seq, "estimator": "e", "selector": "median"}
            writer.write("accuracy", row | sums)
    return folder


def test_each_way_to_miss_right_and_safe(spare):
    paths = path_verdicts(spare)
    assert paths["right"].tolist() == [True, True, True, False, True, False]
    assert paths["safe"].tolist() == [True, True, False, True, True, True]
    assert paths["right_and_safe"].tolist() == [True, True, False, False, False, False]
    assert verdict_table(spare)["right_and_safe"].tolist() == [pytest.approx(1 / 3)]


def test_the_report_is_relative_and_leaves_the_paper_out(spare):
    text = " ".join(render([spare]).split())
    assert "the spare rate" in text and "e 5.0%" in text and "e 6 67% 83% 33%" in text
    assert "MAE" not in text and "CP" not in text
    assert accuracy_table(spare)["cp"].isna().all()
    assert "a b 0.45 0.525 0.473 to 0.578 - - 20 ms" in " ".join(
        render([spare], tables=["latest"]).split()
    )


def test_figures_are_logarithmic(spare):
    figures = dict(all_figures(spare))
    assert set(figures) == {"heatmap", "path", "running"}
    axes = figures["heatmap"].axes[0]
    assert isinstance(axes.images[0].norm, LogNorm)
    assert {"525k", "8.55G"} <= {text.get_text() for text in axes.texts}
    assert figures["path"].axes[0].get_yscale() == "log"


def test_a_host_that_joined_is_reported(tmp_path):
    before = full_mesh("ab")
    after = replace(before, paths=(*before.paths, *full_mesh("bc").paths), retired=(0, 1))
    with new_run(tmp_path, command="track") as writer:
        write_estimates(writer, ("a", "b"), 10, 20.0)
        event = {"kind": "membership", "data": json.dumps(after.difference(before))}
        writer.write("events", {"repeat": 0, "steered_by": "e", "seq": 10, **event})
        write_estimates(writer, ("b", "c"), 20, 30.0)
    assert "2 paths joined and 2 left" in render([tmp_path])
    assert set(dict(all_figures(tmp_path, ("c", "b")))) == {"heatmap", "path"}


def test_the_heat_map_of_a_large_mesh_comes_from_its_links(tmp_path, monkeypatch):
    monkeypatch.setattr("pabtool.topology.model.LARGE_MESH", 10)
    snapshot = holding(make_snapshot(full_mesh("abcd"), {"b-up": 7}), [0])
    with RunWriter.create(tmp_path, snapshot.topology, {}) as writer:
        writer.save_snapshot(snapshot)
    rates = heat_map(tmp_path).axes[0].images[0].get_array()
    assert (rates.count(), rates[1].compressed().tolist()) == (12, [7, 7, 7])
