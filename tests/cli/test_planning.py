"""Which question a live command asks."""

import pytest

from pabtool import PabError, Settings
from pabtool.cli.planning import Choices


@pytest.mark.parametrize("words", [[], ["budget=0.5%"], ["epsilon=AUTO"], ["max_rate=auto"]])
def test_the_default_is_the_spare_rate(words, capsys):
    settings = Choices(["bp-grid"], assignments=words).live_plan({}).settings
    assert (settings.epsilon, settings.max_rate, settings.min_rate) == ("auto", "auto", 0.1)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("word", "value"), [("epsilon", 3), ("max_rate", 500)])
def test_a_number_keeps_its_meaning(word, value, capsys):
    settings = Choices(assignments=[f"{word}={value}"]).live_plan({}).settings
    assert settings == Settings(**{word: value}) and not capsys.readouterr().err


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        (Choices(["bp-grid,bp-pf"]), "estimator bp-pf"),
        (Choices(assignments=["mode=train"]), "setting mode"),
        (Choices(assignments=["sampler=width"]), "sampler width"),
        (Choices(assignments=["information.calibrate=false"]), "setting of information"),
    ],
)
def test_what_needs_the_papers_question_gets_it_with_one_line(choices, cause, capsys):
    settings = choices.live_plan({}).settings
    assert (settings.epsilon, settings.max_rate) == (5, 100)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        (Choices(["bp-pf"], assignments=["epsilon=auto"]), "only on the paper's question"),
        (Choices(assignments=["epsilon=5", "max_rate=auto"]), "needs a number for max_rate"),
        (Choices(assignments=["epsilon=5", "budget=1%"]), "needs epsilon=auto"),
        (Choices(assignments=["keep=soon"]), "such as 90s"),
        (Choices(assignments=["bp-grid.shar=false"]), "did you mean 'share'"),
    ],
)
def test_what_cannot_go_together_is_refused(choices, words):
    with pytest.raises(PabError, match=words):
        choices.live_plan({})


@pytest.mark.parametrize(("words", "sampler"), [([], "information"), (["epsilon=5"], "width")])
def test_an_estimator_that_names_no_sampler_gets_one_for_its_question(words, sampler, tmp_path):
    (file := tmp_path / "plain.py").write_text(
        "from pabtool import Estimator, hookimpl\n"
        "class Plain(Estimator):\n"
        "    name, questions = 'plain', ('paper', 'spare')\n"
        "    update = beliefs = print\n"
        "pabtool_estimators = hookimpl(lambda: [Plain])\n"
    )
    plan = Choices(["plain"], assignments=words, plugin_files=[file]).live_plan({})
    assert plan.sampler("plain") == sampler
