import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool import PabError, Settings
from pabtool.config import load_settings, sweep_points

TOML = 'epsilon = "10%"\ngamma = 0.9\n\n[bp-pf]\nparticles = 50\n'
WANTED = Settings(epsilon="10%", gamma=0.9, plugins={"bp-pf": {"particles": 50}})


@pytest.mark.parametrize(
    "content",
    [
        TOML.encode(),
        TOML.encode("utf-8-sig"),
        TOML.replace("\n", "\r\n").encode("utf-16"),
        TOML.replace("gamma", "Gamma").replace("[bp-pf]", "[plugins.bp-pf]").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    assert load_settings(tmp_path / "s.toml") == WANTED


def test_set_wins_over_the_file_and_the_file_over_defaults(tmp_path):
    (tmp_path / "s.toml").write_text(TOML)
    defaults = {"gamma": 0.5, "budget": 7, "plugins": {"bp-pf": {"sigma_h": 1}}}
    found = load_settings(tmp_path / "s.toml", ["epsilon=2", "max-rate=500"], defaults)
    assert (found.epsilon, found.gamma, found.budget, found.max_rate) == (2, 0.9, 7, 500)
    assert found.plugins == {"bp-pf": {"particles": 50, "sigma_h": 1}}


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("epsilom=3", "did you mean 'epsilon'"),
        ("gamma=1.5", "gamma = 1.5.*less than 1"),
        ("gamma=0,8", "gamma = '0,8'"),
        ("budget=nan", "budget"),
        ("budget=true", "budget"),
        ("epsilon=150%", "below 100"),
        ("max_rate=20000", "10000"),
        ("window=80", "below chirp_packets"),
        ("gamma", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_named(word, message):
    with pytest.raises(PabError, match=message):
        load_settings(None, [word])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gama = 0.9", "did you mean 'gamma'"),
        ("\ngamma = 0,9", "line 2"),
        ("eta=1\nETA=2", "twice"),
    ],
)
def test_a_fault_in_a_file_names_the_file(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(PabError, match=rf"s\.toml: .*{message}"):
        load_settings(tmp_path / "s.toml")


def test_sweeps_make_a_grid_within_a_limit():
    assert sweep_points([]) == [{}]
    points = sweep_points(["gamma=0.7, 0.9", "bp-pf.particles=5,10,20"])
    assert len(points) == 6
    assert points[-1] == {"gamma": "0.9", "bp-pf.particles": "20"}
    with pytest.raises(PabError, match="limit is 1000"):
        sweep_points([f"{key}=0,1,2,3,4,5,6,7,8,9" for key in "abcd"])


KEYS = st.sampled_from([*Settings.model_fields, "a.b", "plugins.a", "[x]", ""])
VALUES = st.text("0123456789.e-%[]{}=\"',tx ", max_size=8)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(KEYS, VALUES), max_size=3))
def test_malformed_settings_never_crash(tmp_path_factory, pairs):
    words = [f"{key}={value}" for key, value in pairs]
    file = tmp_path_factory.getbasetemp() / "fuzz.toml"
    file.write_text("\n".join(words))
    for source in [(file, ()), (None, words)]:
        try:
            assert isinstance(load_settings(*source), Settings)
        except PabError as error:
            assert "\n" not in str(error)
