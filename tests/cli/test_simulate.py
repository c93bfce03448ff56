"""`hybridris simulate`."""

import numpy as np


def test_each_size_gets_a_file_of_its_own(cli, tiny):
    printed = cli("simulate", *tiny[:2], "sweep.snr_db=[0]", "sweep.pilots=[4,6]", "trials=2", "--out=a.npz").out
    assert [np.load(name)["Y"].shape for name in ("a_1.npz", "a_2.npz")] == [(2, 16, 4), (2, 16, 6)]
    assert "2 coherence blocks to a_2.npz. Y has shape (2, 16, 6)." in printed


def test_a_file_that_could_not_be_read_back_is_refused(cli):
    cli("simulate", "trials=100000").refused("the limit is 2 GiB", "Lower trials")


def test_a_swept_option_is_not_exported_for_being_named_like_a_property_of_the_scenario(cli, tiny, tmp_path):
    (tmp_path / "with_band.py").write_text("def estimate(observation, band=1): ...\n")
    mine = ["methods=[mine]", "method.mine._target_=with_band.py:estimate", "sweep.band=[1,2]"]
    assert cli("simulate", *tiny, *mine, "--out=a.npz").status == 0
    assert "band" not in np.load("a.npz")
