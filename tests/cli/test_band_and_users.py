"""Runs, plug-ins, exports and channel files work with several subcarriers and users."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.files.axes import Layout
from hybridris.files.channels import read_channels

SMALL = [
    "scenario.ris_shape=[16,1]",
    "scenario.antennas=6",
    "scenario.pilots=10",
    "sweep.snr_db=[5]",
    "trials=1",
    "jobs=1",
]
AXES = ["scenario.subcarriers=3", "scenario.bandwidth_hz=3e9", "scenario.served_users=2"]
SCENARIO = Scenario(ris_shape=(16, 1), antennas=6, pilots=10, subcarriers=3, bandwidth_hz=3e9, served_users=2)
PLUGINS = """
import numpy as np

def block(observation):
    assert observation.Y.shape == (6, 10)
    return observation.Y @ np.linalg.pinv(observation.Gamma)

def joint(observation):
    assert observation.Y.shape == (2, 3, 6, 10) and len(observation.frequencies_hz) == 3
    return observation.Y @ np.linalg.pinv(observation.Gamma)

def own(observation, whole):
    assert whole is True
    return block(observation)
"""
BAND = 28e9 + 1e8 * np.array([-1, 0, 2])


@pytest.mark.usefixtures("unrendered")
def test_plugins_run_apart_or_whole_and_are_scored_by_user(cli):
    Path("lines.py").write_text(PLUGINS)
    words = [f"method.{name}._target_=lines.{name}" for name in ("block", "joint", "own")]
    words += ["methods=[block,joint,own]", "method.joint.whole=true", "method.own.whole=true"]
    assert cli("run", *SMALL, *AXES, *words, "out=out").status == 0
    drawn = draw_realization(SCENARIO, 0, 0)
    errors = drawn.received @ np.linalg.pinv(drawn.training) - drawn.channel
    ratios = [np.sum(np.abs(one) ** 2, axis=(1, 2, 3)) for one in (errors, drawn.channel)]
    assert pd.read_csv("out/trials.csv")["nmse"].tolist() == pytest.approx([np.mean(ratios[0] / ratios[1])] * 3)
    assert cli("replay", "out", "--method=joint", "--point=0", "--trial=0").status == 0


@pytest.mark.parametrize(
    ("words", "causes"),
    [
        (["scenario.subcarriers=4"], ["bandwidth_hz"]),
        (["scenario.subcarriers=4", "scenario.bandwidth_hz=10"], ["bandwidth_hz", "10 Hz"]),
        (["scenario.subcarriers=1e9", "scenario.bandwidth_hz=1e9"], ["memory", "scenario.subcarriers"]),
        (["scenario.served_users=1e12"], ["memory", "scenario.served_users"]),
        (["scenario.subcarriers=2", "scenario.frequencies_hz=[99e9,100e9]"], ["subcarriers", "frequencies_hz"]),
        (["experiment=offgrid_angles", "scenario.served_users=2"], ["kind=angles", "served_users"]),
        ([*AXES, "scenario.diffuse_db=0", "methods=[crb]"], ["crb", "diffuse_db"]),
        (["scenario=munich_wide", "scenario.served_users=4"], ["served_users", " 3"]),
        (["scenario=street_ula", *AXES], ["G_RB", " 3", "subcarriers"]),
    ],
)
def test_an_impossible_band_or_number_of_users_is_refused(cli, words, causes):
    cli("run", *words).refused(*causes)
    assert not Path("results").exists()


def test_an_export_names_its_axes_and_serves_as_a_channel_file(cli):
    for name in ("out.npz", "out.mat"):
        assert cli("simulate", *SMALL, *AXES, "scenario.own_training=true", "--out", name).status == 0
    numpy, matlab = np.load("out.npz"), loadmat("out.mat")
    assert numpy["axes"] == "blocks,users,subcarriers,antennas,pilots"
    assert matlab["axes"] == "antennas,pilots,subcarriers,users,blocks"
    np.testing.assert_array_equal(numpy["G"][0], draw_realization(SCENARIO, 0, 0).channel)
    np.testing.assert_array_equal(numpy["frequencies_hz"], SCENARIO.band_hz)
    np.testing.assert_array_equal(matlab["Y"][:, :, 2, 1, 0], numpy["Y"][0, 1, 2])
    np.testing.assert_array_equal(matlab["Gamma"][:, :, 1, 0], numpy["Gamma"][0, 1])
    np.testing.assert_array_equal(matlab["noise_power"], numpy["noise_power"].T)
    savemat("dropped.mat", {"G": matlab["G"][..., 0], **{key: matlab[key] for key in ("axes", "frequencies_hz")}})
    channel = read_channels("dropped.mat", (16, 1)).compute_case(0)[0]
    np.testing.assert_allclose(channel * np.abs(numpy["G"][0, 0]).max(), numpy["G"][0])


def test_the_layouts_of_a_channel_file_agree(tmp_path, caplog):
    rng = np.random.default_rng(0)
    link, users, direct = (rng.standard_normal(shape) + 1j for shape in ((5, 3, 4, 6), (5, 2, 3, 6), (5, 2, 3, 4)))
    cascade = link[:, None] * users[:, :, :, None]
    known = {"carrier_hz": 28e9, "frequencies_hz": BAND}
    np.savez(tmp_path / "parts.npz", G_RB=link, h_UR=users, h_UB=direct, **known)
    np.savez(tmp_path / "whole.npz", G=cascade, h_UB=direct, **known)
    savemat(tmp_path / "parts.mat", {"G_RB": link.transpose(2, 3, 1, 0), "h_UR": users.T, "h_UB": direct.T, **known})
    savemat(tmp_path / "whole.mat", {"G": cascade.transpose(3, 4, 2, 1, 0), "h_UB": direct.T, **known})
    peak = np.abs(cascade[2, 0]).max()
    for path in tmp_path.iterdir():
        found = read_channels(str(path), (6, 1))
        np.testing.assert_allclose(found.compute_case(7)[0], cascade[2] / peak)
        np.testing.assert_allclose(found.compute_case(7, users=1)[1], direct[2, 0] / peak)
    assert all(record.levelname == "INFO" for record in caplog.records)


def test_an_axis_in_doubt_is_noted_unless_a_key_names_it(cli):
    np.savez("one.npz", G=np.ones((2, 3, 4, 16)), carrier_hz=28e9, frequencies_hz=BAND / 1e9)
    words = ["simulate", *SMALL, "scenario.channels=one.npz", "--out", "out.npz"]
    guessed = cli(*words)
    assert "channels_axis" in guessed.err
    assert "GHz" in guessed.err
    assert np.load("out.npz")["Y"].shape == (1, 3, 4, 10)
    assert "channels_axis" not in cli(*words, "scenario.channels_axis=users").err
    assert np.load("out.npz")["Y"].shape == (1, 2, 3, 4, 10)
    savemat("square.mat", {"G": np.ones((4, 16, 16))})
    assert "channels_order" in cli("simulate", *SMALL, "scenario.channels=square.mat").err
    assert [read_channels("square.mat", (16, 1), layout=Layout(order=one)).cases for one in (None, "numpy")] == [16, 4]


def test_the_shipped_site_serves_the_users_asked_for_and_replays(cli):
    words = ["scenario=munich_wide", "scenario.served_users=1", "methods=[a_omp]", "sweep.snr_db=[10]", "trials=1"]
    assert cli("run", *words, "jobs=1", "out=out").status == 0
    level = pd.read_csv("out/summary.csv")["nmse_db"][0]
    assert f"{level:.4f} dB" in cli("replay", "out", "--method=a_omp", "--point=0", "--trial=0").out
    assert read_channels("munich_wide_small", (1, 1)).compute_case(0)[0].shape == (3, 16, 32, 256)
