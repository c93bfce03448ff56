from pathlib import Path

import pandas as pd
import pytest
import yaml


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("trails=3", "Did you mean trials"),
        ("snr_db=3", "scenario.snr_db"),
        ("scenario.pilots=0", "scenario.pilots must be at least 1"),
        ("sweep.pilots=[80,0]", "scenario.pilots must be at least 1"),
        ("scenario.distance_m=[-1,5]", "scenario.distance_m must be above 0"),
        ("scenario.carrier_hz=28", "scenario.carrier_hz"),
        ("scenario.ris_shape=[100000,100]", "GB"),
        ("scenario.bs_shape=[4,4] scenario.antennas=8", "makes 16 antennas"),
        ("scenario.frequencies_hz=[99e9,101e9] scenario.subcarriers=2", "takes the place of scenario.subcarriers"),
        ("name=a/b", "name of a file"),
        ("jobs=0", "jobs must be"),
        ("backend=spark", "joblib, dask"),
        ("scheduler=cluster", "Add backend=dask"),
        ("plot.x=pilots", "plot.x"),
        ("plot.beside.a-b=[ls]", "one word"),
        ("plot.y=net_rate", "Give it as plot.coherence_symbols"),
        ("plot.y=net_rate plot.coherence_symbols=10", "fewer pilots"),
        ("plot.y=rate methods=[crb]", "Add another method"),
        ("experiment=storage plot.y=rate", "no rate"),
        ("methods=[]", "methods is empty"),
        ("methods=[sivbl]", "Did you mean si_vbl"),
        ("method.si_vbl.kapa=3", "Did you mean method.si_vbl.kappa"),
        ("method.ls.label=a", "not among the methods"),
        ("method.mine._target_=missing.estimate", "missing"),
        ("methods=[crb] scenario.spread=0.02", "does not cover scenario.spread"),
        ("kind=storage", "runs no methods"),
        ("experiment=sparsity scenario.bs_shape=[8,8]", "line along y"),
        ("experiment=storage scenario.served_users=2", "cannot take scenario.served_users"),
        ("scenario.channels=missing.npz", "missing.npz"),
        ("scenario.channels=street_ula methods=[crb]", "crb needs the true paths"),
        ("scenario.channels=street_ula methods=[gridless_tracked]", "earlier blocks"),
        ("scenario.channels=street_ula experiment=sparsity", "kind=sparsity needs the true paths"),
        ("scenario.channels=street_ula scenario.served_users=2", "scenario.channels_axis=users"),
        ("scenario.channels=street_ula sweep.antennas=[8,16]", "Remove that axis"),
        ("scenario=munich_wide scenario.bandwidth_hz=1e9", "cannot change the frequencies_hz"),
    ],
)
def test_bad_config_is_refused_before_any_work(cli, words, cause):
    cli("run", *words.split()).refused(cause)
    assert not list(Path().iterdir())


def test_only_a_close_key_is_suggested(cli):
    cli("run", "scenario.pilot=3").refused("Did you mean scenario.pilots?")
    result = cli("run", "scenario.colour=3")
    result.refused("'scenario.colour'", "scenario.pilots")
    assert "Did you mean" not in result.err


def test_printed_config_is_resolved(cli):
    config = yaml.safe_load(cli("run", "experiment=path_rich", "--cfg", "job").out)
    assert config["method"]["p_omp"]["user_paths"] == 5
    assert config["scenario"]["ris_shape"] == [128, 4]


def test_a_channel_file_sets_the_geometry_and_the_whole_bs_grid(cli):
    config = yaml.safe_load(cli("run", "scenario.channels=street_ula", "--cfg", "job").out)
    assert (config["scenario"]["carrier_hz"], config["method"]["si_vbl"]["bs_cosines"]) == (28e9, [-1, 1])


def test_baselines_get_a_swept_path_count_also_from_a_stored_config(cli, tiny):
    cli("run", *tiny, "sweep.snr_db=null", "sweep.user_paths=[1,2]", "methods=[p_omp]", "out=a")
    cli("run", "--config-path", "a", "out=b")
    for folder in "ab":
        assert list(pd.read_csv(f"{folder}/trials.csv")["iterations"]) == [4, 4, 4, 8, 8, 8]


def test_multirun(cli, tiny):
    assert cli("run", "-m", *tiny, "seed=1,2", "out=résumé (new)").status == 0
    assert [yaml.safe_load(Path(f"résumé (new)/{index}/config.yaml").read_text())["seed"] for index in (0, 1)] == [1, 2]
