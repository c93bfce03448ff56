"""Files whose variables mean something else than their names or layouts suggest."""

import re

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.files.axes import Layout
from hybridris.files.channels import Names, read_channels

SHAPE = (32, 1)
GEOMETRY = {"carrier_hz": 28e9, "ris_shape": SHAPE}


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def cell(items):
    held = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        held[0, index] = item
    return held


def structs(**fields):
    held = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, items in fields.items():
        held[name] = cell(items)
    return held


def observed(antennas=16, pilots=24, seed=0):
    """With training whose phases are random, so that its conjugate differs."""
    channel = draw_realization(Scenario(**GEOMETRY, antennas=antennas, bs_paths=2, user_paths=2), 7, seed).channel
    training = np.exp(2j * np.pi * np.random.default_rng(seed).random((32, pilots)))
    clean = channel @ training
    noise = gaussian(seed, *clean.shape) * 0.05 * np.abs(clean).mean()
    return {"Y": clean + noise, "Gamma": training, "G": channel, **GEOMETRY}


@pytest.fixture
def estimated(cli):
    def run(variables, *words):
        savemat("in.mat", variables)
        result = cli("estimate", "in.mat", "--out", "out.npz", *words)
        assert result.status == 0, result.err
        result.channel = np.load("out.npz")["G_hat"]
        result.errors = [float(value) for value in re.findall(r"NMSE: (\S+) dB", result.out)]
        return result

    return run


@pytest.fixture(scope="module")
def clean():
    data = observed()
    return data, hybridris.estimate(data["Y"], data["Gamma"], **GEOMETRY).channel


def without(data, *names):
    return {name: value for name, value in data.items() if name not in names}


@pytest.mark.parametrize(
    ("others", "said"),
    [
        ({"bs_array": {"spacing": 0.25}}, "bs_array.spacing is passed over"),
        ({"ofdm": {"spacing": 120e3}, "bs": {"spacing": 0.005}}, "ofdm.spacing and 1 more is passed over"),
        ({"bs": {"distance_m": [0.1, 0.2]}}, "bs.distance_m is passed over"),
        ({"spacing": 0.00536}, "in metres it would be 0.5 wavelengths"),
        ({"spacing": 15e3}, "15000 is no likely spacing"),
        ({"bs_shape": "ULA"}, "bs_shape is passed over"),
        ({"tx": {"bs_shape": [2, 2]}}, "tx.bs_shape is passed over"),
        ({"ofdm": {"frequencies_hz": 15e3}}, "ofdm.frequencies_hz is passed over"),
        ({"frequencies_hz": 15e3}, "frequencies_hz is passed over"),
        ({"distance_m": 100.0}, "nearest and farthest"),
    ],
)
def test_foreign_geometry_is_passed_over(estimated, clean, others, said):
    result = estimated(clean[0] | others)
    np.testing.assert_allclose(result.channel, clean[1])
    assert said in result.err
    assert "spacing 0.5 (default), distance_m 5 to 10 (default)" in result.out


def test_geometry_is_taken_from_beside_the_data_and_printed(estimated, clean):
    data = without(clean[0], *GEOMETRY)
    runs = {"first": observed(seed=1) | {"spacing": 0.4}, "second": data | GEOMETRY | {"spacing": 0.25}}
    result = estimated(runs, "--y", "second.Y", "--distance", 2, 9)
    assert "carrier_hz 28 GHz (second.carrier_hz), ris_shape 32 × 1 (second.ris_shape)" in result.out
    assert "spacing 0.25 (second.spacing), distance_m 2 to 9 (--distance)" in result.out
    assert result.errors[0] < -25
    settings = estimated(data | {"cfg": GEOMETRY | {"spacing": 0.25}, "distance_m": [3, 8]})
    assert "spacing 0.25 (cfg.spacing), distance_m 3 to 8 (top level)" in settings.out


def test_geometry_in_hdf5_attributes(cli, clean):
    with h5py.File("in.h5", "w") as file:
        file["rx/Y"], file["rx/Gamma"], file["bs/spacing"] = clean[0]["Y"], clean[0]["Gamma"], 0.3
        file.attrs.update(GEOMETRY)
        file["rx/Y"].attrs["spacing"] = 0.25
    assert "(top level), spacing 0.25 (rx.Y.spacing)" in cli("estimate", "in.h5").out


@pytest.mark.parametrize(
    ("stored", "said"),
    [
        (lambda data: {"G": data["G"].conj().T}, ["conjugate of G,"]),
        (lambda data: {"G": data["G"].conj()}, ["conjugate of G,"]),
        (lambda data: {"Gamma": data["Gamma"].conj()}, ["conjugate of Gamma"]),
        (lambda data: {name: data[name].conj().T for name in ("G", "Gamma")}, ["of G,", "of Gamma"]),
        (lambda data: {"G": data["G"] / gaussian(1, 32), "h_UR": gaussian(1, 32)}, ["G times h_UR"]),
        (lambda data: {"G": data["G"] / gaussian(1, 32), "h_r": gaussian(1, 32, 1).conj()}, ["conjugate of h_r"]),
    ],
)
def test_other_habits_give_the_same_estimate_and_score(estimated, clean, stored, said):
    data, expected = clean
    result = estimated(data | stored(data))
    np.testing.assert_allclose(result.channel, expected, atol=1e-6 * np.abs(expected).max())
    assert result.errors == [pytest.approx(10 * np.log10(hybridris.nmse(expected, data["G"])), abs=0.01)]
    assert all(words in result.err for words in said)


def test_a_square_hermitian_truth(estimated):
    data = observed(antennas=32)
    result = estimated(data | {"G": data["G"].conj().T})
    assert result.errors[0] < -25
    assert "transpose" in result.err


def test_a_conjugated_gamma_is_noticed_without_the_truth(estimated, clean):
    data, expected = clean
    turned = without(data, "G") | {"Gamma": data["Gamma"].conj()}
    result = estimated(turned)
    np.testing.assert_allclose(result.channel, expected)
    assert "conjugate of Gamma, so that is used" in result.err
    assert hybridris.nmse(estimated(turned, "--conjugate", "none", "--method", "p_omp").channel, expected) > 0.5
    with pytest.warns(hybridris.EstimationWarning) as caught:
        hybridris.estimate(data["Y"], data["Gamma"].conj(), **GEOMETRY, method="p_omp")
    assert "conjugate of Gamma" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pilots", [6, 12, 24])
def test_a_poor_fit_is_not_blamed_on_the_conjugate(pilots):
    for seed in range(4):
        training = observed(pilots=pilots, seed=seed)["Gamma"]
        result = hybridris.estimate(
            gaussian(seed, 16, 2) @ gaussian(9, 2, 32) @ training, training, **GEOMETRY, effort=50
        )
        assert result.warnings
        assert not any("conjugate" in doubt for doubt in result.warnings)


def test_the_flag_settles_conjugates(estimated, cli, clean):
    data, expected = clean
    result = estimated(data | {"Y": data["Y"].conj().T}, "--conjugate", "Y")
    np.testing.assert_allclose(result.channel, expected)
    assert not result.err
    stubborn = estimated(data | {"G": data["G"].conj()}, "--conjugate", "none")
    assert stubborn.errors[0] > 0
    assert "the NMSE may mislead" in stubborn.err
    cli("estimate", "in.mat", "--conjugate", "h").refused("--conjugate", "gamma")


def test_a_truth_at_another_scale_is_said(estimated, clean):
    said = re.search(r"Y is (\S+) times G Gamma", estimated(clean[0] | {"G": clean[0]["G"] / 10}).err)
    assert float(said[1]) == pytest.approx(10, rel=0.01)
    assert "times G Gamma, at 90°" in estimated(clean[0] | {"Y": clean[0]["Y"] * 1j}).err


def test_blocks_in_cells_and_structs_may_differ_in_length(estimated, cli):
    blocks = [observed(pilots=pilots, seed=seed) for seed, pilots in enumerate((32, 24, 20))]
    fields = {name: [block[name] for block in blocks] for name in blocks[0]}
    expected = np.stack([hybridris.estimate(one["Y"], one["Gamma"], **GEOMETRY).channel for one in blocks], axis=-1)
    for variables in ({name: cell(fields[name]) for name in ("Y", "Gamma", "G")} | GEOMETRY, {"rx": structs(**fields)}):
        result = estimated(variables)
        np.testing.assert_allclose(result.channel, expected)
        assert max(result.errors) < -25
    savemat("in.mat", {"rx": structs(**fields | {"carrier_hz": [28e9, 28e9, 30e9]})})
    cli("estimate", "in.mat").refused("rx.carrier_hz", "differs")
    savemat("in.mat", {"Y": cell(fields["Y"]), "Gamma": cell(fields["Gamma"][:2])} | GEOMETRY)
    cli("estimate", "in.mat").refused("Gamma has 2 items", "Y has 3")
    savemat("in.mat", {"Y": cell(fields["Y"]), "Gamma": fields["Gamma"][0]} | GEOMETRY)
    cli("estimate", "in.mat").refused("32 pilots", "block 2")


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
        return np.array([found.case(index)[0] for index in range(found.cases)]), " ".join(notes), found

    return read


def scaled(cases):
    return cases / np.abs(cases).max(axis=(1, 2), keepdims=True)


def links(count):
    """Far-field links, and users of several paths."""
    blocks = [draw_realization(Scenario(**GEOMETRY, antennas=8, user_paths=1), 7, case) for case in range(count)]
    return np.array([block.channel for block in blocks]), gaussian(3, count, 32)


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


def test_two_readings_are_said_and_a_key_settles_them(channels):
    whole = links(32)[0]
    assert "read in MATLAB's, as 8 antennas × 32 elements × 32 cases" in channels({"G": np.moveaxis(whole, 0, -1)})[1]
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
    for stored, said in ((link, "the RIS-BS link alone"), (whole, "the whole cascade")):
        found, notes, _ = channels({"G": stored, "h_UR": user}, ".npz")
        np.testing.assert_allclose(found, scaled(whole))
        assert said in notes
    np.testing.assert_allclose(channels({"G": link, "h_UR": user}, ".npz", names=Names(cascade="G"))[0], scaled(link))


def test_the_variables_of_a_channel_file_can_be_named(channels, cli):
    link, user = links(3)
    variables = {"G": np.moveaxis(link, 0, -1), "h_r": user.T, "h_d": gaussian(5, 8, 3), "bs": {"spacing": 0.3}}
    _, notes, found = channels(variables | GEOMETRY)
    assert "h_r (32 × 3) is not used" in notes
    assert "sets carrier_hz 28 GHz (top level), ris_shape 32 × 1 (top level)" in notes
    assert "spacing" not in found.geometry
    keys = [f"scenario.channels_{key}" for key in ("g_rb=G", "h_ur=h_r", "h_ub=h_d")]
    run = ("simulate", "experiment=ray_traced", "scenario.channels=channels.mat", "trials=3", "sweep.snr_db=0")
    assert cli(*run, *keys, "--out", "out.mat").status == 0
    exported = loadmat("out.mat")
    np.testing.assert_allclose(scaled(np.moveaxis(exported["G"], -1, 0)), scaled(link * user[:, None]))
    assert exported["direct"].any()
    cli(*run, "scenario.channels_g_rb=G").refused("h_UR", "channels_h_ur")
    with pytest.raises(InputError, match=r"holds H.*channels_g_rb"):
        channels({"H": link})


def test_g_beside_an_h_ur_of_other_cases(channels):
    link, user = links(3)
    whole = link * user[:, None]
    np.testing.assert_allclose(channels({"G": whole, "h_UR": user[-1]}, ".npz")[0], scaled(whole))
    np.testing.assert_allclose(channels({"G": link, "h_UR": user[-1]}, ".npz")[0], scaled(link * user[-1]))
    with pytest.raises(InputError, match=r"3 cases.*channels_g=G"):
        channels({"G": link, "h_UR": user[:2]}, ".npz")


def test_g_beside_a_plane_wave_is_refused_until_a_key_settles_it(channels):
    variables = {"G": links(1)[0], "h_UR": np.exp(0.7j * np.arange(32))}
    with pytest.raises(InputError, match="could be the whole cascade or the RIS-BS link"):
        channels(variables)
    found = channels(variables, names=Names(link="G"))[0]
    np.testing.assert_allclose(found, scaled(variables["G"] * variables["h_UR"]))


@pytest.mark.parametrize(("suffix", "nothing"), [(".mat", []), (".npz", None)])
def test_placeholders_in_a_channel_file_are_passed_over(channels, suffix, nothing):
    whole = links(1)[0]
    found, notes, _ = channels({"G": whole[0], "frequencies_hz": nothing, "bs_shape": nothing}, suffix)
    np.testing.assert_allclose(found, scaled(whole))
    assert notes.count("passed over") == 2


def test_a_square_channel_is_said_and_can_be_transposed(channels):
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


@pytest.mark.parametrize("keys", [("Y", "Gamma", "G"), ("Y", "Gamma")])
def test_a_stack_is_judged_by_its_clearest_block(estimated, clean, keys):
    data, expected = clean
    stack = np.stack([data["Y"] + 100 * np.abs(data["Y"]).max() * gaussian(0, 16, 24), data["Y"]], axis=-1)
    variables = {"Y": stack, "Gamma": data["Gamma"].conj(), "G": data["G"].conj().T}
    result = estimated({key: variables[key] for key in keys} | GEOMETRY)
    np.testing.assert_allclose(result.channel[..., 1], expected)
    assert "G" not in keys or result.errors[1] < -25


def test_square_arrays_are_turned_as_the_truth_shows(estimated):
    data = observed(antennas=32, pilots=32)
    result = estimated(data | {name: data[name].T for name in ("Y", "Gamma", "G")})
    assert result.errors[0] < -25
    assert "cannot be told" not in result.err


def test_noise_is_not_taken_for_a_factor(estimated, clean):
    for seed in range(5):
        noise = gaussian(seed, 16, 24) * 8 * np.abs(clean[0]["Y"]).mean()
        assert "note" not in estimated(clean[0] | {"Y": clean[0]["Y"] + noise}, "--method", "a_omp").err
