"""An alias and the name that it stands for are one setting, wherever a config can use them."""

import numpy as np
import pytest
from scipy.io import loadmat

import hybridris
from hybridris.checks import InputError
from hybridris.harness.config.compose import Library, compose, dump_yaml
from hybridris.harness.config.plan import make_plan

GRIDLESS = "methods=[gridless]"


def plan_for(*words, folders=(), primary=None):
    return make_plan(compose([*words] if primary else ["sweep.snr_db=null", *words], Library(folders), primary))


def list_widths(plan, name="gridless"):
    return [point.jobs[name].spec.options["beam"] for point in plan.points]


@pytest.mark.parametrize(
    "words",
    [
        "scenario.{users}=3",
        "scenario={{{users}:3}}",
        "scenario=pilot_contamination scenario.{users}=3",
        "scenario.users=5 scenario.copilot_users=6 scenario.{users}=3",
        "sweep.{users}=[3]",
        "sweep.scenario.{users}=[3]",
        "cases={{a:{{{users}:3}}}} sweep.case=[a]",
    ],
)
@pytest.mark.parametrize("name", ["users", "copilot_users"])
def test_either_name_sets_the_copilot_users_and_the_last_word_wins(words, name):
    (point,) = plan_for(*words.format(users=name).split()).points
    assert point.scenario.copilot_users == 3


@pytest.mark.parametrize("name", ["users", "copilot_users"])
def test_either_name_can_be_deleted(name):
    assert plan_for("scenario.copilot_users=3", f"~scenario.{name}").points[0].scenario.copilot_users == 1


@pytest.mark.parametrize("swept", ["users", "copilot_users"])
@pytest.mark.parametrize("read", ["users", "copilot_users"])
def test_an_interpolation_follows_a_sweep_under_either_name_also_when_it_is_stored(swept, read, tmp_path):
    plan = plan_for(GRIDLESS, f"sweep.{swept}=[2,3]", f"method.gridless.search_width=${{scenario.{read}}}")
    (tmp_path / "config.yaml").write_text(dump_yaml(plan.config))
    assert list_widths(plan) == list_widths(plan_for(primary=tmp_path / "config.yaml")) == [2, 3]
    assert [*plan.points[0].values] == [swept]


@pytest.mark.parametrize(
    "words",
    [
        "method.gridless.{width}=3",
        "method.gridless={{{width}:3}}",
        "method.gridless.beam=5 method.gridless.search_width=6 method.gridless.{width}=3",
        "sweep.{width}=[3]",
        "sweep.method.gridless.{width}=[3]",
    ],
)
@pytest.mark.parametrize("name", ["beam", "search_width"])
def test_either_name_sets_the_width_of_the_search(words, name):
    assert list_widths(plan_for(GRIDLESS, *words.format(width=name).split())) == [3]


@pytest.mark.parametrize(("in_file", "in_word"), [("beam", "search_width"), ("search_width", "beam")])
def test_a_word_wins_over_a_file_that_uses_the_other_name(tmp_path, in_file, in_word):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/narrow.yaml").write_text(f"estimator: gridless\n{in_file}: 2\n")
    assert list_widths(plan_for("methods=[narrow]", folders=[tmp_path]), "narrow") == [2]
    assert list_widths(plan_for("methods=[narrow]", f"method.narrow.{in_word}=3", folders=[tmp_path]), "narrow") == [3]


def test_both_names_give_the_same_stored_config_and_trials():
    old = plan_for(GRIDLESS, "scenario.users=3", "method.gridless.beam=4")
    new = plan_for(GRIDLESS, "scenario.copilot_users=3", "method.gridless.search_width=4")
    assert old.config == new.config
    assert (new.config["scenario"]["users"], new.config["method"]["gridless"]["beam"]) == (3, 4)
    assert old.points[0].jobs["gridless"].key == new.points[0].jobs["gridless"].key


def test_the_options_of_a_function_have_no_aliases(tmp_path):
    (tmp_path / "mine.py").write_text("def estimate(observation, beam=0, search_width=0): ...\n")
    words = [f"method.mine._target_={tmp_path}/mine.py:estimate", "method.mine.beam=1", "method.mine.search_width=2"]
    assert plan_for(*words).points[0].jobs["mine"].spec.options == {"beam": 1, "search_width": 2}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("scenario={users:2,copilot_users:3}", "two names of one setting"),
        ("method.gridless={beam:2,search_width:3}", "two names of one setting"),
        ("sweep.users=[2] sweep.copilot_users=[3]", "two names of one setting"),
        ("sweep.users=[2] scenario.copilot_users=3", "is swept"),
        ("sweep.search_width=[2] method.gridless.beam=3", "is swept"),
        ("cases={a:{users:3}} sweep.case=[a] sweep.copilot_users=[2]", "cannot also be set or swept"),
        ("scenario.copilot_users=0", "copilot_users must be at least 1"),
        ("method.gridless.search_width=0", "search_width.* must be at least 1"),
        ("scenario.ALIASES=1", "not a known key"),
    ],
)
def test_a_setting_that_would_be_ignored_or_is_wrong_is_refused(words, cause):
    with pytest.raises(InputError, match=cause):
        plan_for(GRIDLESS, *words.split())


def test_a_swept_alias_names_the_column_and_the_exported_variable(cli, tiny, unrendered):
    words = [*tiny, "sweep.snr_db=null", "sweep.copilot_users=[2,3]", "scenario.pcr_db=-10"]
    assert cli("run", *words, "out=run").status == 0
    assert set(hybridris.load_run("run").summary["copilot_users"]) == {2, 3}
    assert cli("simulate", *words, "--out", "trials.mat").status == 0
    assert np.unique(loadmat("trials.mat")["copilot_users"]).tolist() == [2, 3]


def test_a_sweep_resumes_under_the_other_names(cli, tiny, unrendered):
    words = [*tiny, "sweep.snr_db=null", GRIDLESS, "trials=1", "out=run"]
    assert cli("run", *words, "sweep.users=[2]", "sweep.beam=[2]").status == 0
    assert " 0 estimates to compute" in cli("run", *words, "sweep.copilot_users=[2]", "sweep.search_width=[2]").err
