"""Print the tables of docs/reference/measured.md. The data are not shipped, so give the folder that holds them."""

import argparse
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import hybridris
from hybridris.analysis.metrics import to_decibels
from hybridris.channel.geometry import Surface, steer_far_field
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.hold_out import predict_by_ridge
from hybridris.files.paths import expand_user_path
from hybridris.report.tables import Table, format_markdown
from hybridris.types import Array, ComplexArray, energy, power

BEST_HZ = 3.58e9  # at which the OpenRIS surface works best
GIVEN_PATTERNS = 8  # of the 11 of OpenRIS
POZNAN: dict[str, Any] = {"carrier_hz": 5.5e9, "ris_shape": (16, 16), "spacing": "20x13mm"}
POZNAN |= {"group_shape": (1, 16), "states": (1, -1)}
POZNAN_SPLITS = 100
HORN_DISTANCE_M = (0.2, 0.5)  # what the methods are given. The horn is 0.25 m away.


def _estimate(*arrays: Array, **keys: Any) -> hybridris.Estimate:
    with warnings.catch_warnings(action="ignore", category=hybridris.EstimationWarning):
        return hybridris.estimate(*arrays, **keys)


def _make_surface(shape: Array, pitch_m: float, carrier_hz: float) -> Surface:
    surface = Surface((int(shape[0]), int(shape[1])), float(carrier_hz))
    return Surface(surface.shape, surface.carrier_hz, float(pitch_m) / surface.wavelength)


def predict_by_one_wave(received: Array, training: Array, new: Array, surface: Surface) -> ComplexArray:
    """Predict Y (K, 1, T') from the best plane wave along y and a constant. Each frequency has its own two gains."""
    cosines = np.linspace(-2, 2, 801)
    waves = steer_far_field(surface, np.column_stack([cosines, 0 * cosines])).T
    centre, mean = training.mean(axis=1, keepdims=True), received.mean(axis=-1, keepdims=True)
    sequences = waves @ (training - centre)
    energies = power(sequences).sum(axis=1) + 1e-9
    matches = (received - mean) @ sequences.conj().T
    best = (power(matches).sum(axis=(0, 1)) / energies).argmax()
    return np.asarray(mean + matches[..., best, None] / energies[best] * (waves[best] @ (new - centre)))


def _hold_out_link(received: Array, training: Array, frequencies: Array, surface: Surface, seed: list[int]) -> Array:
    """Return the squared errors on one link's held-out patterns: of gridless, one wave, ridge and the mean."""
    given, held = np.split(np.random.default_rng(seed).permutation(training.shape[1]), [GIVEN_PATTERNS])
    known, patterns, new = received[..., given], training[:, given], training[:, held]
    geometry = {"carrier_hz": surface.carrier_hz, "ris_shape": surface.shape, "spacing": surface.spacing}
    predictions = (
        _estimate(known, patterns, frequencies_hz=frequencies, **geometry).predict(new),
        predict_by_one_wave(known, patterns, new, surface),
        predict_by_ridge(known, patterns, new),
        known.mean(axis=-1, keepdims=True),
    )
    return np.array([energy(received[..., held] - one) for one in predictions])


def make_openris_table(path: Path, seed: int, splits: int) -> Table:
    data = dict(np.load(path))
    surface, rows = _make_surface(data["ris_shape"], data["pitch_m"], BEST_HZ), []
    links = list(product(*map(range, data["Y"].shape[:2]), range(splits)))
    for name, reach_hz in (("One frequency", 1e6), ("100 MHz", 50e6)):
        band = np.abs(data["frequencies_hz"] - BEST_HZ) < reach_hz
        errors = Parallel(-1)(
            delayed(_hold_out_link)(
                data["Y"][tx, rx, band, None].astype(complex),
                data["Gamma"][tx].astype(float),
                data["frequencies_hz"][band],
                surface,
                [seed, tx, rx, split],
            )
            for tx, rx, split in links
        )
        *totals, of_mean = np.sum(errors, axis=0)
        rows.append([name, *(f"{to_decibels(total / of_mean):.1f}" for total in totals)])
    caption = f"OpenRIS: the error in dB on held-out patterns, pooled over {len(links)} fits. Their mean gives 0 dB."
    return Table("openris", caption, ["Band", "gridless", "One wave", "Ridge"], rows)


def _estimate_horn(field: Array, surface: Surface, bs_paths: int, pilots: int, seed: int, trial: int) -> list[float]:
    """Simulate the RIS-BS link and the pilots for a measured ``field``. Return the true and the expected NMSE."""
    geometry = {"carrier_hz": surface.carrier_hz, "ris_shape": surface.shape, "spacing": surface.spacing}
    scenario = Scenario(antennas=16, bs_paths=bs_paths, pilots=pilots, snr_db=20, **geometry)  # type: ignore[arg-type]
    ris_bs = draw_realization(scenario, seed, trial).ris_bs
    assert ris_bs is not None
    drawn = draw_realization(scenario, seed, trial, channel=ris_bs.compute_channel(surface, scenario.bs) * field)
    result = _estimate(drawn.received, drawn.training, distance_m=HORN_DISTANCE_M, **geometry)
    return [hybridris.nmse(result.channel, drawn.channel), result.expected_nmse or np.nan]


def make_horn_table(path: Path, seed: int) -> Table:
    data = dict(np.load(path))
    fields, rows = data["k_h"][data["k_distance_m"].argmax()], []
    surfaces = [_make_surface(data["k_shape"], data["k_pitch_m"], hz) for hz in data["k_frequencies_hz"]]
    for bs_paths, pilots in product((1, 3), (32, 80)):
        errors = Parallel(-1)(
            delayed(_estimate_horn)(field, surface, bs_paths, pilots, seed, trial)
            for trial, (field, surface) in enumerate(zip(fields, surfaces, strict=True))
        )
        levels = (*np.mean(errors, axis=0), np.max(errors, axis=0)[0])
        rows.append([str(bs_paths), str(pilots), *(f"{to_decibels(level):.1f}" for level in levels)])
    caption = f"The lens horn: the NMSE of gridless in dB, over {len(fields)} frequencies that are estimated apart."
    return Table("horn", caption, ["RIS-BS paths", "T", "Mean", "Expected", "Worst"], rows)


def _hold_out_powers(levels_dbm: Array, bits: Array, given: int, seed: list[int]) -> Array:
    """Return the squared errors of the held-out powers, in mW and in dB: of power_fit, ridge and the mean."""
    known, held = np.split(np.random.default_rng(seed).permutation(len(levels_dbm)), [given])
    result = _estimate(levels_dbm[known], bits[:, known], power="dBm", **POZNAN)
    predicted, errors = power(result.predict(bits[:, held]))[0], []
    for measured, by_method in ((10 ** (levels_dbm / 10), predicted), (levels_dbm, 10 * np.log10(predicted))):
        by_ridge = predict_by_ridge(measured[known], bits[:, known], bits[:, held])
        errors.append([energy(measured[held] - one) for one in (by_method, by_ridge, measured[known].mean())])
    return np.array(errors)


def make_poznan_table(path: Path, seed: int, splits: int) -> Table:
    *columns, levels_dbm = np.loadtxt(path, delimiter=",", skiprows=1).T
    rows = []
    for given in (24, 60, 150):
        jobs = (delayed(_hold_out_powers)(levels_dbm, np.array(columns), given, [seed, one]) for one in range(splits))
        totals = np.sum(Parallel(-1)(jobs), axis=0)
        rows.append([str(given), *(f"{to_decibels(ratio):.1f}" for ratio in (totals[:, :2] / totals[:, 2:]).flat)])
    caption = f"Poznań: the error in dB on held-out powers, pooled over {splits} splits. Their mean gives 0 dB."
    return Table("poznan", caption, ["T", "power_fit, mW", "Ridge, mW", "power_fit, dBm", "Ridge, dBm"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.measured", description=__doc__)
    add = parser.add_argument
    add("folder", type=expand_user_path, help="Read those of the three files that this folder has.")
    add("--seed", type=int, default=0, help="Draw the splits and the simulated parts from this seed (default: 0).")
    add("--splits", type=int, default=4, help="Split the patterns of each OpenRIS link this often (default: 4).")
    arguments = parser.parse_args()
    makers = {
        "poznan_power.csv": partial(make_poznan_table, splits=POZNAN_SPLITS),
        "openris.npz": partial(make_openris_table, splits=arguments.splits),
        "lens_horn.npz": partial(make_horn_table),
    }
    found = [name for name in makers if (arguments.folder / name).is_file()]
    if not found:
        sys.exit(f"error: {arguments.folder} has none of {', '.join(makers)}. See docs/reference/measured.md.")
    for name in found:
        print(format_markdown(makers[name](arguments.folder / name, arguments.seed)), flush=True)


if __name__ == "__main__":
    main()
