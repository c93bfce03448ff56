"""The commands `run`, `paper`, `beyond`, `replay` and `list`."""

import pytest
import yaml

import hybridris
from hybridris.estimators.registry import METHODS
from hybridris.harness.config.schema import BEYOND_EXPERIMENTS, PAPER_EXPERIMENTS


def test_every_method_but_least_squares_is_listed_with_its_citation(cli):
    cited = dict(line.split(maxsplit=1) for line in cli("list").out.partition("Cite\n")[2].splitlines()[:-1])
    assert set(cited) == set(METHODS) - {"ls"}
    assert "Tipping" in cited["a_sbl"]


def test_the_citation_file_has_the_version(root):
    assert yaml.safe_load((root / "CITATION.cff").read_text())["version"] == hybridris.__version__


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (["paper", "--claims-only"], PAPER_EXPERIMENTS),
        (["paper"], (*PAPER_EXPERIMENTS, "tracking", "ray_traced")),
        (["beyond"], BEYOND_EXPERIMENTS),
    ],
)
def test_each_command_has_its_own_experiments_and_folder(cli, monkeypatch, words, names):
    plans = []
    monkeypatch.setattr("hybridris.cli.run._execute", lambda given, _: plans.extend(given) or [])
    assert cli(*words).status == 0
    assert [plan.settings.out for plan in plans] == [f"results/{words[0]}/{name}" for name in names]


def test_paper_takes_no_other_experiment(cli):
    cli("paper", "experiment=ula_snr").refused("experiment=ula_snr", "Use `hybridris run`")


@pytest.mark.usefixtures("unrendered")
def test_replay_refuses_a_point_that_the_method_does_not_cover(cli, tiny):
    cases = ["experiment=real_links", "sweep.case=[direct,partly_lit]", "methods=[ls,oracle_ls]"]
    cli("run", *cases, *tiny[:3], "trials=1", "jobs=1", "out=a")
    result = cli("replay", "a", "--method=oracle_ls", "--point=1", "--trial=0")
    assert result.status == 2
    assert "does not run at point 1 of the sweep. Choose another --point." in result.err
