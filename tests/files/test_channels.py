import numpy as np
import pytest
from scipy.io import loadmat, savemat

from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.files.axes import Layout
from hybridris.files.channels import VariableNames, read_channels

from .samples import GEOMETRY, SHAPE, cell, gaussian, structs


@pytest.fixture
def channels(tmp_path, monkeypatch):
    """The cascades that a file of these variables gives, up to their scale, and the notes."""
    notes = []
    for level in ("info", "warning"):
        monkeypatch.setattr(f"hybridris.files.channels.log.{level}", lambda form, *words: notes.append(form % words))

    def read(variables, suffix=".mat", **known):
        path = tmp_path / f"channels{suffix}"
        savemat(path, variables) if suffix == ".mat" else np.savez(path, **variables)
        notes.clear()
        found = read_channels(str(path), SHAPE, **known)
        return np.array([found.compute_case(index)[0] for index in range(found.cases)]), " ".join(notes), found

    return read


def scaled(cases):
    return cases / np.abs(cases).max(axis=(1, 2), keepdims=True)


def links(count):
    """Far-field links, and users of several paths."""
    scenario = Scenario(**GEOMETRY, antennas=8, user_paths=1)
    return np.array([draw_realization(scenario, 7, case).channel for case in range(count)]), gaussian(3, count, 32)


def test_channel_layouts_agree(tmp_path):
    rng = np.random.default_rng(0)
    links, users = rng.standard_normal((3, 4, 6)) + 1j, rng.standard_normal((3, 6))
    np.savez(tmp_path / "parts.npz", G_RB=links, h_UR=users, ris_shape=[3, 2])
    savemat(tmp_path / "whole.mat", {"G": np.moveaxis(1e-10 * links * users[:, None], 0, 2)})
    parts, whole = (read_channels(str(tmp_path / name), (3, 2)) for name in ("parts.npz", "whole.mat"))
    np.testing.assert_allclose(*([one.compute_case(case)[0] for case in range(3)] for one in (parts, whole)))
    with pytest.raises(ValueError, match="8 elements"):
        read_channels(str(tmp_path / "whole.mat"), (8, 1))


@pytest.mark.parametrize("count", [5, 8, 32])
def test_cases_are_found_in_every_layout(channels, count):
    link, user = links(count)
    whole = link * user[:, None]
    for variables in (
        {"G": np.moveaxis(whole, 0, -1)},
        {"G": cell(list(whole))},
        {"G": cell(list(whole.mT))},
        {"G_RB": cell(list(link)), "h_UR": cell(list(user[:, :, None]))},
        {"drop": structs(G_RB=list(link), h_UR=list(user), carrier_hz=[28e9] * count)},
        {"G_RB": link.T, "h_UR": user.T},
    ):
        known = {"layout": Layout(order="matlab")} if count == 32 and "h_UR" in variables else {}
        np.testing.assert_allclose(channels(variables, **known)[0], scaled(whole))
    np.testing.assert_allclose(channels({"G": whole}, ".npz")[0], scaled(whole))


def test_two_readings_get_a_note_and_a_key_settles_them(channels):
    whole = links(32)[0]
    assert "MATLAB's order, as 8 antennas × 32 elements × 32 cases" in channels({"G": np.moveaxis(whole, 0, -1)})[1]
    turned = {"G": whole[:5].mT}
    assert "channels_order" in channels(turned, ".npz")[1]
    found, notes, _ = channels(turned, ".npz", layout=Layout(order="numpy"))
    np.testing.assert_allclose(found, scaled(whole[:5]))
    assert "transposed but not conjugated" in notes


@pytest.mark.parametrize("kind", ["paths", "gaussian", "even"])
def test_g_beside_h_ur_is_a_link_unless_it_holds_h_ur(channels, kind):
    link, user = links(3)
    link = gaussian(4, *link.shape) if kind == "gaussian" else link
    user = user / np.abs(user) if kind == "even" else user
    whole = link * user[:, None]
    for stored, said in ((link, "read as the RIS-BS channel alone"), (whole, "read as the whole cascade")):
        found, notes, _ = channels({"G": stored, "h_UR": user}, ".npz")
        np.testing.assert_allclose(found, scaled(whole))
        assert said in notes
    np.testing.assert_allclose(
        channels({"G": link, "h_UR": user}, ".npz", names=VariableNames(cascade="G"))[0], scaled(link)
    )


def test_g_beside_an_h_ur_of_other_cases(channels):
    link, user = links(3)
    whole = link * user[:, None]
    np.testing.assert_allclose(channels({"G": whole, "h_UR": user[-1]}, ".npz")[0], scaled(whole))
    np.testing.assert_allclose(channels({"G": link, "h_UR": user[-1]}, ".npz")[0], scaled(link * user[-1]))
    with pytest.raises(InputError, match=r"3 cases.*channels_g=G"):
        channels({"G": link, "h_UR": user[:2]}, ".npz")


def test_g_beside_a_plane_wave_is_refused_until_a_key_settles_it(channels):
    variables = {"G": links(1)[0], "h_UR": np.exp(0.7j * np.arange(32))}
    with pytest.raises(InputError, match="could be the whole cascade or the RIS-BS channel"):
        channels(variables)
    found = channels(variables, names=VariableNames(ris_bs="G"))[0]
    np.testing.assert_allclose(found, scaled(variables["G"] * variables["h_UR"]))


def test_the_variables_of_a_channel_file_can_be_named(channels, cli):
    link, user = links(3)
    variables = {"G": np.moveaxis(link, 0, -1), "h_r": user.T, "h_d": gaussian(5, 8, 3), "bs": {"spacing": 0.3}}
    _, notes, found = channels(variables | GEOMETRY)
    assert "h_r, of shape (32, 3), is not used" in notes
    assert "sets carrier_hz 28 GHz (top level), ris_shape 32 × 1 (top level)" in notes
    assert "spacing" not in found.geometry
    keys = [f"scenario.channels_{key}" for key in ("g_rb=G", "h_ur=h_r", "h_ub=h_d")]
    run = ("simulate", "experiment=ray_traced", "scenario.channels=channels.mat", "trials=3", "sweep.snr_db=0")
    assert cli(*run, *keys, "--out", "out.mat").status == 0
    exported = loadmat("out.mat")
    np.testing.assert_allclose(scaled(np.moveaxis(exported["G"], -1, 0)), scaled(link * user[:, None]))
    assert exported["direct"].any()
    cli(*run, "scenario.channels_g_rb=G").refused("h_UR", "channels_h_ur")
    with pytest.raises(InputError, match=r"H.*channels_g_rb"):
        channels({"H": link})


@pytest.mark.parametrize(("suffix", "nothing"), [(".mat", []), (".npz", None)])
def test_placeholders_in_a_channel_file_are_ignored(channels, suffix, nothing):
    whole = links(1)[0]
    found, notes, _ = channels({"G": whole[0], "frequencies_hz": nothing, "bs_shape": nothing}, suffix)
    np.testing.assert_allclose(found, scaled(whole))
    assert notes.count("is ignored") == 2


def test_a_square_channel_gets_a_note_and_can_be_transposed(channels):
    square = gaussian(0, 1, 32, 32)
    assert "square" in channels({"G": square[0]})[1]
    found, notes, _ = channels({"G": square[0].T}, layout=Layout(transposed=True))
    np.testing.assert_allclose(found, scaled(square))
    assert "square" not in notes


@pytest.mark.parametrize(("suffix", "axes"), [(".mat", (1, 2, 0)), (".npz", (0, 2, 1))])
def test_users_may_stand_on_the_other_side_of_the_elements(channels, suffix, axes):
    link, users = links(1)[0], gaussian(0, 3, 2, 32)
    found = channels({"G_RB": link[0], "h_UR": users.transpose(axes)}, suffix)[0]
    expected = link * users[2][:, None]
    np.testing.assert_allclose(found[2], expected / np.abs(expected[0]).max())


@pytest.mark.parametrize(
    ("variables", "layout", "note"),
    [
        ({"G": gaussian(0, 5, 4, 32)}, Layout(), "axis of 5 in G is read as cases"),
        ({"G": gaussian(0, 5, 2, 4, 32)}, Layout(), "axis of 2 in G is read as users"),
        ({"G": gaussian(0, 3, 4, 32)}, Layout(subcarriers=3), "axis of 3 is read as the subcarriers"),
        ({"G": gaussian(0, 4, 32), "h_UR": gaussian(0, 7)}, Layout(), "does not fit as the RIS-BS channel. h_UR has"),
    ],
)
def test_a_guess_gets_a_note(channels, variables, layout, note):
    assert note in channels(variables, ".npz", layout=layout)[1]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"G": gaussian(0, 2, 4, 32) * [[[1]], [[0]]]}, "case 2 in .* is all zeros"),
        ({"G": gaussian(0, 5, 4, 32), "h_UB": gaussian(0, 3, 4)}, "h_UB .* does not fit the 5 cases"),
        ({"G": gaussian(0, 5, 2, 3, 4, 32)}, "subcarriers needs frequencies_hz"),
    ],
)
def test_a_bad_channel_file_is_refused(channels, variables, cause):
    with pytest.raises(InputError, match=cause):
        channels(variables, ".npz")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_last_axis_of_real_and_imaginary_parts_is_joined(channels, suffix):
    link, user = links(3)
    parts = {"G_RB": np.stack([link.real, link.imag], -1), "h_UR": np.stack([user.real, user.imag], -1)}
    cases, notes, _ = channels(parts, suffix)
    np.testing.assert_allclose(cases, scaled(link * user[:, None]))
    assert "h_UR is real, with a last axis of length 2" in notes
    assert "put that axis last" in channels({"G": np.stack([link.real, link.imag], 1)}, ".npz")[1]


def test_elements_that_are_numbered_down_each_column_are_noticed_and_can_be_declared(channels):
    scenario = Scenario(carrier_hz=28e9, ris_shape=(16, 4), antennas=8)
    cases = np.array([draw_realization(scenario, 7, case).channel for case in range(4)])
    by_column = {"G": cases.reshape(4, 8, 4, 16).mT.reshape(4, 8, 64), "ris_shape": (16, 4)}
    assert "element_order" not in channels(by_column | {"G": cases}, ".npz")[1]
    assert "scenario.element_order=z" in channels(by_column, ".npz")[1]
    found, notes, _ = channels(by_column, ".npz", layout=Layout(element_order="z"))
    np.testing.assert_allclose(found, scaled(cases))
    assert "element_order" not in notes
