import pytest

from pabtool import PabError, Settings
from pabtool.plugin.registry import PluginFile, Registry
from tests.tracking.fakes import plugin_source, star


def registry(source):
    return Registry([PluginFile("mine.py", source)])


def test_the_built_in_plugins_arrive_through_entry_points():
    found = Registry()
    assert {"bp-grid", "bp-pf", "bb", "bb-r", "kalman"} <= set(found.names("estimator"))
    assert not found.problems


def test_a_misspelled_name_gets_a_suggestion():
    with pytest.raises(PabError, match="did you mean 'bp-pf'"):
        Registry().find("estimator", "bppf")


def test_a_name_taken_twice_names_both_owners_and_spares_other_plugins():
    found = registry(plugin_source("bb"))
    with pytest.raises(PabError, match=r"'bb' is defined by pabtool and mine\.py"):
        found.find("estimator", "bb")
    assert found.find("estimator", "bp-pf").origin == "pabtool"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def broken(:", "SyntaxError"),
        ("import not_installed", r"ModuleNotFoundError.*mine\.py, line 1"),
        ("x = 1", "offers nothing"),
        (plugin_source("a b"), "needs a `name`"),
        (plugin_source("a").replace("[Mine]", "[int]"), "subclasses of Estimator"),
        (plugin_source("a").replace("_estimators", "_estimator"), "mean 'pabtool_estimators'"),
    ],
)
def test_a_broken_file_is_named(source, message):
    with pytest.raises(PabError, match=rf"mine\.py is broken.*{message}"):
        registry(source)


def test_a_broken_package_is_named_and_spares_other_plugins(tmp_path, monkeypatch):
    info = tmp_path / "pab_bad-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: pab-bad\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[pabtool]\nbad = pab_bad\n")
    (tmp_path / "pab_bad.py").write_text("raise RuntimeError('no')")
    monkeypatch.syspath_prepend(tmp_path)
    found = Registry()
    assert found.find("estimator", "bb")
    with pytest.raises(PabError, match="'bad' of pab-bad is broken: RuntimeError: no"):
        found.find("estimator", "bad")


def test_plugin_settings_arrive_typed_and_misspelled_ones_are_refused():
    found = registry(plugin_source("mine"))
    settings = Settings(plugins={"mine": {"level": "3"}})
    assert found.estimator("mine", star(), settings).options.level == 3.0
    for plugins, message in [({"mine": {"levle": 3}}, "'level'"), ({"mien": {}}, "'mine'")]:
        with pytest.raises(PabError, match=f"did you mean {message}"):
            found.check_options(Settings(plugins=plugins))
