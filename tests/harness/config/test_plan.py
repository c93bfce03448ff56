from pathlib import Path

import pandas as pd
import pytest
import yaml


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("trails=3", "did you mean trials"),
        ("snr_db=3", "scenario.snr_db"),
        ("scenario.pilot=3", "did you mean scenario.pilots"),
        ("scenario.pilots=0", "scenario.pilots must be at least 1"),
        ("sweep.pilots=[80,0]", "scenario.pilots must be at least 1"),
        ("scenario.distance_m=[-1,5]", "scenario.distance_m must be above 0"),
        ("scenario.carrier_hz=28", "28e9"),
        ("scenario.snr_db=3", "is swept"),
        ("sweep.snr=[1]", "did you mean snr_db"),
        ("sweep.snr_db=[]", "is empty"),
        ("sweep.snr_db=[0,", "cannot read"),
        ("methods=[sivbl]", "did you mean si_vbl"),
        ("method.si_vbl.kapa=3", "did you mean method.si_vbl.kappa"),
        ("experiment=ula", "valid choices: offgrid_angles"),
        ("trials=2.5", "whole number"),
        ("trials=1,2", "-m"),
        ("jobs=0", "jobs must be"),
        ("backend=spark", "joblib, dask"),
        ("ula_snr", "key=value"),
        ("seed=${nothing}", "nothing"),
        ("scenario.ris_shape=[100000,100]", "GB of memory"),
        ("scenario.channels=missing.npz", "does not exist"),
        ("scenario.channels=street_ula methods=[crb]", "true paths"),
        ("method.mine._target_=missing.estimate", "missing is not in"),
    ],
)
def test_bad_config_is_refused_before_any_work(cli, words, cause):
    cli("run", *words.split()).refused(cause)
    assert not list(Path().iterdir())


def test_printed_config_is_resolved(cli):
    config = yaml.safe_load(cli("run", "experiment=path_rich", "--cfg", "job").out)
    assert config["method"]["p_omp"]["user_paths"] == 5
    assert config["scenario"]["ris_shape"] == [128, 4]


def test_a_channel_file_sets_the_geometry_and_the_whole_bs_grid(cli):
    config = yaml.safe_load(cli("run", "scenario.channels=street_ula", "--cfg", "job").out)
    assert (config["scenario"]["carrier_hz"], config["method"]["si_vbl"]["bs_cosines"]) == (28e9, [-1, 1])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_yaml_saved_on_windows(cli, encoding):
    Path("conf/experiment").mkdir(parents=True)
    text = "# Café\r\nmethods: [si_vbl]\r\ntrials: 1e1\r\nscenario:\r\n  carrier_hz: 6e10\r\n"
    Path("conf/experiment/mine.yaml").write_bytes(text.encode(encoding))
    config = yaml.safe_load(cli("run", "--config-dir", "conf", "experiment=mine", "--cfg", "job").out)
    assert (config["name"], config["trials"], config["scenario"]["carrier_hz"]) == ("mine", 10, 6e10)


def test_broken_yaml_names_the_file(cli):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text("trials: 3\nmethods: [si_vbl\n")
    cli("run", "--config-dir", "conf", "experiment=mine").refused("mine.yaml", "not valid YAML")


def test_baselines_are_told_a_swept_path_count_also_from_a_stored_config(cli, tiny):
    cli("run", *tiny, "sweep.snr_db=null", "sweep.user_paths=[1,2]", "methods=[p_omp]", "out=a")
    cli("run", "--config-path", "a", "out=b")
    for folder in "ab":
        assert list(pd.read_csv(f"{folder}/trials.csv")["iterations"]) == [4, 4, 4, 8, 8, 8]


def test_multirun(cli, tiny):
    assert cli("run", "-m", *tiny, "seed=1,2", "out=résumé (new)").status == 0
    assert [yaml.safe_load(Path(f"résumé (new)/{index}/config.yaml").read_text())["seed"] for index in (0, 1)] == [1, 2]
