"""What `experiment` promises about its time. The probers' place is taken by a simulated network."""

from pathlib import Path

import pytest

from pab_analysis import online_table
from pabtool import PabError, Settings
from pabtool.cli.commands.experiment import command
from pabtool.cli.forecast import duration_notice
from pabtool.cli.live import LiveRun
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import track


@pytest.mark.parametrize(
    "choices",
    [{"estimators": ["bp-pf,bb,bb-r,bp-grid"]}, {"assignments": ["epsilon=auto"]}],
    ids=["four-estimators", "spare-rate"],
)
def test_quick_gives_a_table_within_five_minutes(choices, tmp_path, monkeypatch, capsys):
    networks = []

    def start(live, choices, defaults):
        plan, folder = choices.plan(defaults), tmp_path / "run"
        networks.append(load_scenario("wan", Path("hosts-3")).network(plan.settings, 0, 0))
        counts = live.repeats or defaults["repeats"], live.measurements
        return track(networks[0], plan, folder, *counts, live.duration), False

    monkeypatch.setattr(LiveRun, "start", start)
    command(quick=True, **choices)

    assert networks[0].now() < 300
    assert "safe_rate" in capsys.readouterr().out
    assert online_table(tmp_path / "run").query("selector == 'safe_rate'")["tests"].min() >= 3


def test_quick_does_not_cut_a_resumed_run_short():
    with pytest.raises(PabError, match="--quick starts a new run"):
        command(quick=True, resume=True)


@pytest.mark.parametrize(
    ("values", "start"),
    [
        ({}, "This sends about 67.5 MB: 4"),
        ({"plugins": {"test-train": {"paths": 1}}}, "This sends about 27.5 MB: "),
        ({"epsilon": "auto", "budget": "1%"}, "Test flows send up to 480"),
    ],
)
def test_the_notice_counts_the_test_trains(values, start):
    assert duration_notice(Plan(Settings(**values)), 100).startswith(start)
