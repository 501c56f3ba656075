import pytest

from pab_analysis.figures import CAPTIONS, all_figures, heat_map, image, path_figure
from tests.analysis.conftest import AWKWARD_HOSTS
from tests.analysis.runs import new_run, write_estimates


def legend_of(figure):
    return {text.get_text() for text in figure.legends[0].get_texts()}


def test_a_validated_simulation_has_every_figure(simulated):
    figures = dict(all_figures(simulated, path=("c", "a"), repeat=0))

    assert set(figures) == set(CAPTIONS)
    truth = simulated.table("truth").query("src == 'c' and dst == 'a' and repeat == 0")
    assert figures["path"].axes[0].lines[-1].get_ydata().tolist() == truth["pab"].tolist()


def test_the_heat_map_shows_no_rate_for_a_lost_path_and_marks_a_bound(awkward):
    figure = heat_map(awkward)

    assert figure.axes[0].images[0].get_array().count() == 19
    assert "≥9" in {text.get_text() for text in figure.axes[0].texts}
    assert legend_of(figure) == {"unreachable"}


def test_the_heat_map_does_not_round_a_bound_up(tmp_path):
    with new_run(tmp_path) as writer:
        write_estimates(writer, ("a", "b"), 10, 100.0, lower=99.5, at_least=True)

    assert {text.get_text() for text in heat_map(tmp_path).axes[0].texts} == {"≥99"}


def test_a_history_shows_when_the_path_was_lost_or_only_bounded(awkward):
    assert legend_of(path_figure(awkward, AWKWARD_HOSTS[:2])) >= {"unreachable", "at least"}


@pytest.mark.parametrize(("format", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_dollars_in_names_are_not_mathematics(awkward, format, start):
    assert image(heat_map(awkward), format).startswith(start)


def test_an_empty_run_has_no_figures(tmp_path):
    new_run(tmp_path).close()
    assert not list(all_figures(tmp_path))
