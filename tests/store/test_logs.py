import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pabtool import PabError, Settings, Topology
from pabtool.store import log_files, logs
from pabtool.store.logs import ForeignLog

HEADER = "seq,time,src,dst,rate_in,rate_out\n"
CLEAN = f"{HEADER}1,60,a,b,10.5,10\n1,60,a,b,20.1,15.1\n1,60,a,b,30,20\n4,61.5,b,a,40,39\n"
MARCH_13, DAY = 1_710_320_400, 86_400
EXPECTED = [
    (1, 0, 60.0, "chirp", [10.5, 20.1, 30], [True, True, False]),
    (2, 1, 61.5, "train", [40], [True]),
]


def contents(log, *which, **settings):
    return [
        (m.seq, m.path, m.time, m.kind, m.rate_in.tolist(), m.z.tolist())
        for m in log.measurements(Settings(**settings), *which)
    ]


@pytest.fixture(autouse=True)
def measurements_span_batches(monkeypatch):
    monkeypatch.setattr(log_files, "BATCH_ROWS", 2)


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(CLEAN))


@pytest.fixture
def opened(tmp_path):
    def open_log(content, topology=None):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "log.csv").write_text(text)
        return ForeignLog(tmp_path / "log.csv", topology)

    return open_log


def test_rows_become_chirps_and_trains_on_unshared_paths(opened):
    log = opened(CLEAN)
    assert contents(log) == contents(pickle.loads(pickle.dumps(log))) == EXPECTED
    assert [(m.packets, m.window) for m in log.measurements(Settings())] == [(46, 15), (500, 499)]
    assert log.topology.links == ("a to b", "b to a")
    assert "--topology" in log.notes[0]


@pytest.mark.parametrize(("rates", "stride"), [((20, 21, 22), 1), ((20, 40, 60), 15)])
def test_windows_overlap_only_if_their_rates_are_close(opened, rates, stride):
    log = opened("seq,time,src,dst,rate_in,z\n" + "".join(f"1,0,a,b,{r},1\n" for r in rates))
    assert next(log.measurements(Settings())).position.tolist() == [0, stride, 2 * stride]


def test_a_european_spreadsheet(tmp_path, frame):
    frame["time"] = pd.to_datetime(frame["time"], unit="s")
    text = "Our log;;\r\n" + frame.rename(columns=str.upper).to_csv(sep=";", decimal=",")
    (tmp_path / "log.csv").write_text(text, "utf-16")
    assert contents(ForeignLog(tmp_path / "log.csv")) == EXPECTED


@pytest.mark.parametrize("time", ["seconds", "datetime", "zoned", "text", "duration"])
def test_parquet_with_any_kind_of_time(tmp_path, frame, time):
    moments = pd.to_datetime(frame["time"], unit="s")
    frame["time"] = {
        "seconds": frame["time"],
        "datetime": moments,
        "zoned": moments.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        "text": moments.astype(str),
        "duration": pd.to_timedelta(frame["time"], unit="s"),
    }[time]
    frame.astype({"src": "category"}).set_index("seq").to_parquet(tmp_path / "log")
    assert contents(ForeignLog(tmp_path / "log")) == EXPECTED


def test_a_partitioned_dataset(tmp_path, frame):
    frame.to_parquet(tmp_path, partition_cols=["dst"])
    (tmp_path / "_SUCCESS").touch()
    assert contents(ForeignLog(tmp_path)) == EXPECTED


def test_rows_out_of_order_are_sorted_or_refused(opened, frame, monkeypatch):
    shuffled = frame.iloc[[2, 3, 0, 1]]
    assert contents(opened(shuffled)) == EXPECTED
    monkeypatch.setattr(logs, "MAX_UNSORTED_ROWS", 3)
    with pytest.raises(PabError, match="line 4: seq steps back; sort the log"):
        opened(shuffled)
    assert contents(opened(frame)) == EXPECTED


def test_the_logged_outcome_holds_until_epsilon_is_chosen(opened, frame):
    log = opened(frame.assign(z=["FALSE", "1", "", "no"]))
    assert [m[-1] for m in contents(log)] == [[False, True, False], [False]]
    assert [m[-1] for m in contents(log, epsilon="10%")] == [[True, False, False], [True]]


def test_outcomes_alone(opened, frame):
    log = opened(frame.drop(columns="rate_out").assign(z=[1, 1, 0, 1]))
    assert contents(log, epsilon=1) == EXPECTED
    assert next(log.measurements(Settings())).rate_out is None
    caveats = log.caveats(Settings(epsilon=1, max_rate=20))
    assert "epsilon cannot change" in caveats[-2]
    assert "max_rate is 20" in caveats[-1]


def test_repeats_are_never_mixed(opened, frame):
    both = pd.concat([frame.assign(repeat=0), frame.assign(repeat=3, rate_out=0)])
    for rows in (both, both.sort_values("seq")):
        log = opened(rows)
        assert log.lengths == {(0, "unknown"): 2, (3, "unknown"): 2}
        assert contents(log, 0) == EXPECTED
        assert contents(log, 3, "unknown")[1][-1] == [False]
        with pytest.raises(PabError, match="choose one of its logs"):
            contents(log)


def test_the_shape_of_a_probe_counts_only_in_a_runs_own_columns(opened, frame):
    shape = {"packets": 40, "size": 1200, "window": 8, "position": [5, 2, 9, 0], "loss": 0.25}
    (chirp,) = opened(frame.assign(kind=["chirp"] * 3 + ["test"], **shape)).measurements(Settings())
    assert (chirp.packets, chirp.size, chirp.window, chirp.loss) == (40, 1200, 8, 0.25)
    assert (chirp.position.tolist(), chirp.rate_in.tolist()) == ([2, 5, 9], [20.1, 10.5, 30])
    log = opened(frame.assign(window=[0, 1, 2, 0]))
    assert next(log.measurements(Settings())).window == 15
    assert "not used ('window')" in log.notes[0]


def test_time_never_steps_back(opened, frame):
    log = opened(frame.assign(time=[60, 60, 60, 59]))
    assert [m[2] for m in contents(log)] == [60, 60]
    assert "line 5" in log.notes[0]


def test_dates_that_a_spreadsheet_turned_into_days_are_pointed_out(opened, frame):
    assert "spreadsheet's days" in opened(frame.assign(time=45352.5)).notes[0]


def times_of(opened, times, heading="time"):
    rows = (f'{seq},"{time}",a,b,10,9\n' for seq, time in enumerate(times))
    log = opened(HEADER.replace("time", heading) + "".join(rows))
    return [m[2] for m in contents(log)], " ".join(log.notes)


@pytest.mark.parametrize(
    ("heading", "times", "seconds", "note"),
    [
        ("time (ms)", [500, 1500], [0.5, 1.5], "'time (ms)'"),
        ("Timestamp", [1710320400000, 1710320401000], [MARCH_13, MARCH_13 + 1], "milliseconds"),
        ("time", ["45364,375", "45364,37501157"], [MARCH_13, MARCH_13 + 1], "spreadsheet's days"),
        ("time [days]", [45364.375, 45365.375], [MARCH_13, MARCH_13 + DAY], "days"),
        ("time", [40000.01, 40000.02], [40000.01, 40000.02], "read as seconds"),
        ("time", ["500 ms", "2 min"], [0.5, 120], ""),
        ("time (s)", [45364.375, 45364.3751], [45364.375, 45364.3751], "(s)"),
        ("time", ["9:00:00", "9:00:02.5"], [32400, 32402.5], ""),
        ("time", ["3/12/24 9:00", "3/13/24 9:00"], [MARCH_13 - DAY, MARCH_13], "month/day"),
        ("time", ["12/3/24 9:00", "13/3/24 9:00"], [MARCH_13 - DAY, MARCH_13], "day/month"),
        ("time", [0, 0, 0, 60], [0, 0, 0, 60], "2 of 4 measurements have the time of the one"),
    ],
)
def test_times_as_tools_and_spreadsheets_write_them(opened, heading, times, seconds, note):
    found, notes = times_of(opened, times, heading)
    assert found == pytest.approx(seconds, abs=1e-6, rel=0)
    assert note in notes


def test_the_order_of_day_and_month_may_show_late(opened, monkeypatch):
    monkeypatch.setattr(log_files, "BATCH_ROWS", 100)
    times = [f"12/3/2024 {minute // 60}:{minute % 60:02}" for minute in range(250)]
    assert times_of(opened, [*times, "13/3/2024 9:00"])[0][0] == MARCH_13 - DAY - 9 * 3600


def test_date_and_time_in_two_columns(opened):
    log = opened("seq,Date,Time,src,dst,rate_in,z\n1,13.03.2024,09:00,a,b,10,1\n")
    assert contents(log)[0][2] == MARCH_13


def test_each_rate_column_has_its_own_unit(opened, frame, tmp_path):
    units = {"rate_in": "rate_in_kbps", "rate_out": "rate_out (MB/s)"}
    other = frame.assign(rate_in=frame["rate_in"] * 1000, rate_out=frame["rate_out"] / 8)
    assert contents(opened(other.rename(columns=units))) == EXPECTED
    other.rename(columns=units).to_parquet(tmp_path / "log.parquet")
    assert contents(ForeignLog(tmp_path / "log.parquet")) == EXPECTED
    with pytest.raises(PabError, match="rate_in is in 'pps'"):
        opened(frame.rename(columns={"rate_in": "rate_in (pps)"}))


@pytest.mark.parametrize("factor", [8, 1000, 0.001, [1000, 1000, 1000, 1]])
def test_mixed_units_are_refused_where_outcomes_depend_on_them(opened, frame, factor):
    mixed = frame.assign(rate_out=frame["rate_out"] * factor)
    with pytest.raises(PabError, match=r"line 2: rate_out is .* units differ"):
        opened(mixed)
    assert "if their units differ" in opened(mixed.assign(z=1)).notes[0]


def test_one_bunched_window_is_no_slip_of_unit(opened, frame):
    assert len(opened(frame.assign(rate_out=[900, 15, 20, 39])).notes) == 1


def test_rates_below_epsilon_are_pointed_out(opened, frame):
    log = opened(frame.assign(rate_in=frame["rate_in"] / 10, rate_out=frame["rate_out"] / 10))
    assert "epsilon=10%" in log.caveats(Settings())[-1]
    assert log.caveats(Settings(epsilon="10%")) == log.notes


def test_a_path_that_the_topology_lacks(opened):
    topology = Topology.of([("alpha", "b", ["l"])])
    with pytest.raises(PabError, match="line 2: unknown host 'Alpha'; did you mean 'alpha'"):
        opened(f"{HEADER}1,0,Alpha,b,1,1\n", topology)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "holds no measurements"),
        ("1,0,a,b,10,\n", "line 2: neither z nor rate_out"),
        ("1,0,a,b,,9\n", "line 2: rate_in: the value is missing"),
        ("1,0,a,b,5e7,5e7\n", "rates are in Mbit/s"),
        ("1,0,a,b,10,-1\n", "rate_out: -1 is not"),
        ("1.5,0,a,b,10,9\n", "seq: 1.5 is not a whole number"),
        ("1,03/04/2024,a,b,10,9\n", "ISO 8601"),
        ("1,0,a,a,10,9\n", "both a"),
        ("1,0,a,,10,9\n", "dst: the name is missing"),
        ("1,0,a,b,10,9\n2,1,a,b,10,9\n1,2,b,a,10,9\n", "line 4: seq 1 .* another path .*line 2"),
        ("1,0,a,b,10,9\n1,9000,a,b,11,9\n", "another time"),
    ],
)
def test_faults_are_found_before_any_measurement(opened, rows, message):
    with pytest.raises(PabError, match=message):
        opened(HEADER + rows)


def test_faults_in_parquet(tmp_path, frame):
    file = tmp_path / "log.parquet"
    frame.assign(rate_in=[1, 2, np.nan, 4]).to_parquet(file)
    with pytest.raises(PabError, match="row 3: rate_in: the value is missing"):
        ForeignLog(file)
    frame.assign(rate_in=[[1, 2]] * 4).to_parquet(file)
    with pytest.raises(PabError, match="row 1: rate_in: a row must have one value"):
        ForeignLog(file)
    frame.assign(src=["a", None, "a", "b"]).to_parquet(file)
    with pytest.raises(PabError, match="row 2: src: the name is missing"):
        ForeignLog(file)
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(PabError, match="not readable Parquet"):
        ForeignLog(file)


def test_memory_does_not_grow_with_a_sorted_log(tmp_path, monkeypatch):
    monkeypatch.setattr(log_files, "BATCH_ROWS", 500)

    def peak(count):
        rows = (f"{seq},{seq},a,b,{rate},9\n" for seq in range(count) for rate in range(1, 101))
        (tmp_path / "log.csv").write_text(HEADER + "".join(rows))
        tracemalloc.start()
        try:
            measurements = ForeignLog(tmp_path / "log.csv").measurements(Settings())
            assert sum(1 for _ in measurements) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80) < 1.3 * peak(20)
