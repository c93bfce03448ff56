import re

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

from . import samples
from .samples import cell, observed, structs

GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (16, 1)}
SCENARIO = Scenario(**GEOMETRY, antennas=12, pilots=14, snr_db=25, subcarriers=3, bandwidth_hz=3e9, served_users=2)
REALIZATION, BAND = draw_realization(SCENARIO, 7, 0), SCENARIO.band_hz
NARROW = GEOMETRY | {"Gamma": REALIZATION.training}
WIDE = NARROW | {"frequencies_hz": BAND}


def arrays(place=(), order=None):
    """Y and G, from the users and subcarriers at ``place``, with their axes in ``order``."""
    pair = {"Y": REALIZATION.received[place], "G": REALIZATION.channel[place]}
    return {name: values if order is None else values.transpose(order) for name, values in pair.items()}


@pytest.fixture
def run(cli):
    def estimate(name, variables, *flags, method="p_omp"):
        if variables is not None:
            savemat(name, variables) if name.endswith(".mat") else np.savez(name, **variables)
        return cli("estimate", name, "--method", method, *flags)

    return estimate


def nmse_db(result):
    assert result.status == 0, result.err
    return float(re.findall(r"NMSE: (\S+) dB", result.out)[-1])


@pytest.mark.parametrize(
    ("name", "order", "flags"),
    [
        ("a.npz", (0, 1, 2, 3), ["--axes", "users,subcarriers,antennas,pilots"]),
        ("a.npz", (3, 0, 2, 1), ["--axes", "TUMK"]),
        ("a.mat", (2, 3, 1, 0), ["--axes", "sub,user"]),
        ("a.mat", (0, 1, 2, 3), ["--axes", "uk"]),
        ("a.mat", (2, 3, 1, 0), ["--axes", "MTKUB"]),
    ],
)
def test_named_axes_in_any_order(run, name, order, flags):
    variables = WIDE | arrays(order=order)
    result = run(name, variables, *flags, "--out", "out.npz", "-o", "remove_direct=true")
    assert nmse_db(result) < -7
    assert "NMSE of each user" in result.out
    out = np.load("out.npz")
    assert np.linalg.norm(out["G_hat"].squeeze() - variables["G"]) < 0.5 * np.linalg.norm(variables["G"])
    assert out["direct"].squeeze().shape == tuple(side for side in variables["G"].shape if side != 16)
    np.testing.assert_array_equal(out["frequencies_hz"], BAND)


def test_subcarriers_need_no_flag(run):
    plain = run("a.npz", WIDE | arrays(0))
    assert "3 subcarriers × 12 antennas × 14 pilots" in plain.err
    matlab = run("a.mat", NARROW | arrays(0, (1, 2, 0)) | {"f": BAND / 1e9}, "--frequencies", "f")
    assert "GHz" in matlab.err
    assert nmse_db(matlab) == nmse_db(plain)


def test_three_axes_without_frequencies_are_blocks_unless_named(run):
    blocks = run("a.npz", NARROW | arrays((slice(None), 1)))
    assert "2 blocks" in blocks.err and "--axes users" in blocks.err
    users = run("a.npz", None, "--axes", "users")
    assert "block" not in users.out
    assert nmse_db(users) == nmse_db(blocks)


def test_users_or_blocks_is_never_guessed(run):
    run("a.npz", WIDE | arrays()).refused("--axes users,subcarriers,antennas,pilots", "--axes blocks,")
    run("a.mat", WIDE | arrays(order=(2, 3, 1, 0))).refused("--axes antennas,pilots,subcarriers,users")
    assert "block 2: " in run("a.mat", None, "--block-axis", "last").out


def test_a_stack_of_gamma_that_could_be_either(run):
    variables = NARROW | {
        "Y": np.stack([REALIZATION.received[:, 1]] * 2),
        "Gamma": np.stack([REALIZATION.training] * 2),
    }
    assert "--gamma-axes" in run("a.npz", variables, "--axes", "BU").err
    assert "Gamma is read as 2 users" in run("a.npz", None, "--axes", "BU", "--gamma-axes", "users").err


@pytest.mark.parametrize("stray", [np.arange(4), "equal", "x", np.array([[1], "a"], dtype=object), {"font": 3}])
def test_unrelated_variables_do_no_harm(run, stray):
    variables = NARROW | arrays((0, 1))
    assert nmse_db(run("a.mat", variables | {"axes": stray, "frequencies_hz": [1, 2]})) == nmse_db(
        run("b.mat", variables)
    )


def test_one_frequency_needs_no_axis(run):
    result = run("a.mat", NARROW | arrays((0, 2)) | {"frequencies_hz": BAND[2]}, "--out", "out.mat")
    geometry = {"carrier_hz": BAND[2], "spacing": 0.5 * BAND[2] / 28e9}
    assert nmse_db(result) == nmse_db(run("b.mat", NARROW | arrays((0, 2)) | geometry))
    assert loadmat("out.mat")["G_hat"].shape == (12, 16)


@pytest.mark.parametrize(
    ("variables", "flags", "cause"),
    [
        (NARROW | arrays(), [], "--frequencies"),
        (NARROW | arrays(), ["--axes", "UKMT"], "--frequencies"),
        (WIDE | arrays(), ["--axes", "KMT"], "only 3 axes"),
        (WIDE | arrays(0), ["--axes", "UKMT"], "gives 4 axes"),
        (WIDE | arrays(), ["--axes", "KUMT"], "3 frequencies"),
        (WIDE | arrays(), ["--axes", "users,tones"], "tones"),
        (WIDE | arrays(), ["--axes", "UUMT"], "more than once"),
        (WIDE | arrays(), ["--axes", "UKM"], "both antennas and pilots"),
        (WIDE | arrays(), ["--axes", "UKMT", "--block-axis", "first"], "contradicts"),
        (WIDE | arrays((slice(None), 1)), [], "3 frequencies"),
        (WIDE | arrays((0, 1)), ["--frequencies", "frequencies_hz"], "no axis of subcarriers"),
        (WIDE | arrays(0) | {"Gamma": np.stack([REALIZATION.training] * 3)}, [], "same on all subcarriers"),
        (WIDE | arrays(0) | {"frequencies_hz": [0, 1, 2]}, [], "frequencies_hz"),
        (WIDE | {"Y": REALIZATION.received[0] * [[[1]], [[0]], [[1]]]}, [], "index 1"),
        (WIDE | arrays(), ["--axes", ""], "--axes is empty"),
        (WIDE | arrays(0), ["--block-axis", "first"], "no axis is left"),
        (WIDE | arrays(order=(1, 0, 2, 3)), [], "not next to its antennas"),
        (WIDE | {"Y": np.ones((3,) * 6)}, [], "at most five axes"),
        (NARROW | {"Y": 1.0}, [], "a matrix or a stack"),
        (NARROW | {"Y": np.ones((12, 14)), "Gamma": np.ones((2, 16, 14))}, [], "Y is one block"),
        (NARROW | {"Y": np.ones((3, 12, 14)), "Gamma": np.ones((2, 16, 14))}, [], "number of blocks in Y is 3"),
        (NARROW | {"Y": np.ones((12, 14, 12))}, [], "Say which with --block-axis"),
        (NARROW | arrays((0, 1)) | {"G": np.ones((5, 16))}, ["--g", "G"], "require the shape (12, 16)"),
        (WIDE | arrays(0), ["--gamma-axes", "users"], "agree with --gamma-axes"),
    ],
)
def test_faults_get_one_line(run, variables, flags, cause):
    run("a.npz", variables, *flags).refused(cause)


@pytest.mark.parametrize(("trials", "own"), [(1, "true"), (2, "false"), (2, "true")])
def test_what_simulate_writes_needs_no_flag(cli, run, trials, own):
    sizes = ["ris_shape=[16,1]", "antennas=12", "pilots=14", "subcarriers=3", "bandwidth_hz=3e9", "served_users=2"]
    words = [*(f"scenario.{size}" for size in [*sizes, f"own_training={own}"]), "sweep.snr_db=[25]", f"trials={trials}"]
    errors = set()
    for name in ("s.npz", "s.mat"):
        assert cli("simulate", *words, "--out", name).status == 0
        errors.add(nmse_db(run(name, None, "--track", "--save-link", "link.npz")))
    assert len(errors) == 1 and errors.pop() < -7
    assert nmse_db(run("s.mat", None, "--link", "link.npz")) < -5


def test_blocks_in_cells_and_structs_may_differ_in_length(estimated, cli):
    blocks = [observed(pilots=pilots, seed=seed) for seed, pilots in enumerate((32, 24, 20))]
    fields = {name: [block[name] for block in blocks] for name in blocks[0]}
    expected = np.stack(
        [hybridris.estimate(one["Y"], one["Gamma"], **samples.GEOMETRY).channel for one in blocks], axis=-1
    )
    for variables in (
        {name: cell(fields[name]) for name in ("Y", "Gamma", "G")} | samples.GEOMETRY,
        {"rx": structs(**fields)},
    ):
        result = estimated(variables)
        np.testing.assert_allclose(result.channel, expected)
        assert max(result.errors) < -25
    savemat("in.mat", {"rx": structs(**fields | {"carrier_hz": [28e9, 28e9, 30e9]})})
    cli("estimate", "in.mat").refused("rx.carrier_hz")
    savemat("in.mat", {"Y": cell(fields["Y"]), "Gamma": cell(fields["Gamma"][:2])} | samples.GEOMETRY)
    cli("estimate", "in.mat").refused("Gamma has 2 items", "Y has 3")
    savemat("in.mat", {"Y": cell([fields["Y"][0], fields["Y"][0][:9]]), "Gamma": fields["Gamma"][0]} | samples.GEOMETRY)
    cli("estimate", "in.mat").refused("9 antennas in block 2", "16 in block 1")
    savemat("in.mat", {"Y": cell(fields["Y"]), "Gamma": fields["Gamma"][0]} | samples.GEOMETRY)
    cli("estimate", "in.mat").refused("32", "block 2")


@pytest.mark.parametrize(
    ("variables", "note"),
    [
        (NARROW | {"Y": np.ones((14, 14))}, "Y is square, so its orientation cannot be detected"),
        (NARROW | arrays((0, 1)) | {"axes": "users"}, "does not name antennas and pilots"),
        (NARROW | arrays((0, 1)) | {"axes": "users,users"}, "axes is ignored. axes names users more than once"),
        (WIDE | arrays((0, 1)), "assumed to be at the carrier"),
        (WIDE | arrays() | {"axes": "UKMT", "G": REALIZATION.channel * [[[[1]]], [[[0]]]]}, "computed. G is all zeros"),
    ],
)
def test_a_guess_or_an_ignored_variable_gets_a_note(run, variables, note):
    result = run("a.npz", variables, method="ls")
    assert result.status == 0
    assert note in result.err


def test_a_last_axis_of_real_and_imaginary_parts_is_one_complex_block(estimated, clean):
    data, channel = clean
    result = estimated(data | {name: np.dstack([data[name].real, data[name].imag]) for name in ("Y", "Gamma", "G")})
    np.testing.assert_allclose(result.channel, channel, atol=1e-9)
    assert "Y is real, with a last axis of length 2" in result.err
    assert result.errors[0] < -25


def test_a_matrix_with_an_axis_for_the_frequencies_is_one_antenna(estimated):
    single = WIDE | arrays((0, slice(None), 0)) | {"Gamma": REALIZATION.training.T.reshape(14, 1, 16)}
    result = estimated(single, "--method", "ls")
    assert (result.channel.shape, len(result.errors)) == ((3, 1, 16), 1)
    assert "BS angle" not in result.out
    for told in (estimated(single, "--method", "ls", *flags) for flags in (["--axes", "MT"], ["--bs-shape", "3"])):
        assert told.channel.shape == (3, 16)


def test_bits_get_a_note_and_are_read_with_their_states(estimated):
    data = NARROW | arrays((0, 1)) | {"Gamma": (REALIZATION.training < 0).astype(np.uint8)}
    data["G"] = data["G"] / 4
    assert "--states 1,-1" in estimated(data, "--method", "ls").err
    result = estimated(data, "--states", "1,-1", "--method", "p_nomp")
    assert "--states" not in result.err
    assert result.errors[0] < -10
