"""Scan each baseline's free options on seeds that no reported result uses. The table goes to results/tuning."""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.metrics import nmse, to_decibels
from hybridris.analysis.sample import observe
from hybridris.channel.realization import Realization, draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import build
from hybridris.estimators.per_user_subcarrier import run_method
from hybridris.estimators.registry import METHODS
from hybridris.estimators.shared_work import SharedWork
from hybridris.files.channels import read_channels
from hybridris.files.writing import write_text
from hybridris.harness.studies import PAPER_SURFACES
from hybridris.machine import limit_to_one_thread
from hybridris.report.tables import Table, format_markdown

Setting = tuple[str, dict[str, Any]]
Case = tuple[str, Scenario, Iterable[Realization]]

TABLES = Path(__file__).parents[1] / "results/tuning"
SEED = 1000
SNRS_DB = (-5, 5, 15)
# Each method of the paper is run with every combination of these values.
SCANS: list[tuple[str, dict[str, list[Any]]]] = [
    ("a_omp", {"stop": ["noise"], "noise_margin": [0, 2, 4, 8]}),
    ("p_omp", {"stop": ["noise"], "noise_margin": [0, 2, 4, 8]}),
    ("p_hsgp", {"step": [0.03, 0.1, 0.3, 1], "sweeps": [5, 20]}),
    ("p_laomp", {"look_ahead": [2, 3, 5]}),
    ("a_sbl", {"tolerance": [3e-2, 1e-2, 5e-3, 2e-3]}),
    ("a_pc_sbl", {"beta": [0.1, 0.3, 1], "shape": [0.9, 1, 1.1, 1.5]}),
    ("a_pc_sbl", {"tolerance": [1e-2, 5e-3, 2e-3]}),
]

# A method's first row is its defaults, and each other row changes those.
CHANGES: dict[str, list[dict[str, Any]]] = {
    "p_somp": [
        {},
        {"squint": False, "stop": "atoms", "oversampling": 2, "ring_density": 1},
        {"squint": False},
        {"oversampling": 2, "ring_density": 1},
        {"oversampling": 16, "ring_density": 4},
        {"stop": "atoms"},
        {"noise_margin": 2},
        {"polish": 0},
    ],
    "ds_omp": [
        {},
        {"bs_angles": "dft", "ris_atoms": "dft", "stop": "atoms"},
        {"bs_angles": "dft"},
        {"ris_atoms": "dft"},
        {"oversampling": 2, "ring_density": 1},
        {"oversampling": 32, "ring_density": 4},
        {"common_columns": 1},
        {"stop": "atoms"},
        {"noise_margin": 2},
        {"noise_margin": 30},
        {"polish": 0},
    ],
    "p_nomp": [
        {},
        {"cycles": 3, "joint_steps": 0, "prune": False, "degree": 2},
        {"degree": 2},
        {"joint_steps": 0},
        {"prune": False},
        {"cycles": 3},
        {"newton_steps": 1},
        {"noise_margin": 4},
        {"noise_margin": 8},
        {"rings": 11},
    ],
}
_ULA, _UPA = (replace(PAPER_SURFACES[surface], snr_db=10) for surface in ("ULA", "UPA"))
OFF_GRID_SCENARIOS = {
    "ULA -10 dB": replace(_ULA, snr_db=-10),
    "ULA 10 dB": _ULA,
    "ULA 30 dB": replace(_ULA, snr_db=30),
    "ULA T = 32": replace(_ULA, pilots=32),
    "UPA": _UPA,
    "Path-rich UPA": replace(_UPA, bs_paths=5, user_paths=5),
}
# The scenario and the numbers of pilots of each method that needs several subcarriers or users.
JOINT_SCENARIOS = {
    "p_somp": (Scenario(subcarriers=16, bandwidth_hz=10e9, snr_db=0), (4, 8, 16, 32)),
    "ds_omp": (Scenario(served_users=8, snr_db=5), (8, 12, 16, 32)),
}
FILE_PILOTS, FILE_SNR_DB = 16, 0


def _draw_paper_cases(trials: int) -> Iterator[Case]:
    """Yield the paper's surfaces at each SNR, as the columns of the table of its baselines."""
    for surface, snr_db in product(PAPER_SURFACES, SNRS_DB):
        scenario = replace(PAPER_SURFACES[surface], snr_db=snr_db)
        yield f"{surface} {snr_db} dB", scenario, (draw_realization(scenario, SEED, trial) for trial in range(trials))


def _make_scenarios(method: str) -> dict[str, Scenario]:
    """Return the scenarios in which one ``method`` is tuned, by the titles of their columns."""
    if method not in JOINT_SCENARIOS:
        return OFF_GRID_SCENARIOS
    scenario, counts = JOINT_SCENARIOS[method]
    return {f"T = {pilots}": replace(scenario, pilots=pilots) for pilots in counts}


def _draw_method_cases(method: str, trials: int) -> Iterator[Case]:
    """Yield the scenarios of one ``method``, each with one trial from each seed."""
    for title, scenario in _make_scenarios(method).items():
        yield title, scenario, (draw_realization(scenario, SEED + trial, 0) for trial in range(trials))


def _draw_file_cases(name: str, trials: int) -> Iterator[Case]:
    """Yield one column, whose trials are the first cases of the channel file ``name``."""
    channels = read_channels(name, Scenario.ris_shape)
    given = {"pilots": FILE_PILOTS, "snr_db": FILE_SNR_DB, "served_users": channels.users, "channels": name}
    scenario = build(Scenario, channels.geometry | given)
    truths = (channels.compute_case(case, channels.users)[0] for case in range(min(trials, channels.cases)))
    realizations = (draw_realization(scenario, SEED + case, 0, channel=truth) for case, truth in enumerate(truths))
    yield f"T = {FILE_PILOTS}", scenario, realizations


def _measure_errors(settings: list[Setting], scenario: Scenario, realization: Realization) -> Iterator[float]:
    """Yield the NMSE of each of the ``settings`` on one realization, as a ratio."""
    observation, shared = observe(scenario, realization), SharedWork()
    for name, values in settings:
        options = METHODS[name].options(bs_paths=scenario.bs_paths, bs_cosines=scenario.bs_cosines, **values)
        estimate = run_method(METHODS[name], observation, options, None, shared)
        yield nmse(estimate.channel, realization.channel, users=scenario.served_users > 1)


def _make_table(settings: list[Setting], cases: Iterable[Case], caption: str) -> Table:
    """Return the mean NMSE in dB, with a row for each of the ``settings`` and a column for each of the ``cases``."""
    columns = {
        title: np.mean([list(_measure_errors(settings, scenario, realization)) for realization in realizations], axis=0)
        for title, scenario, realizations in cases
    }
    rows = []
    for row, (name, values) in enumerate(settings):
        levels = [to_decibels(ratios[row]) for ratios in columns.values()]
        cells = [name, ", ".join(f"{key}={value}" for key, value in values.items()) or "defaults"]
        rows.append(cells + [f"{level:.2f}" for level in [*levels, np.mean(levels)]])
    return Table("tuning", caption, ["Method", "Options", *columns, "Mean"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "method", nargs="?", choices=CHANGES, help="Tune this method in place of the paper's baselines."
    )
    parser.add_argument("--trials", type=int, default=12, help="Run this many trials for each cell (default: 12).")
    parser.add_argument("--channels", help="Check the method on this channel file.")
    parser.add_argument("--out", type=Path, default=TABLES, metavar="DIR", help="Write the table to this folder.")
    given = parser.parse_args()
    if given.trials < 1:
        parser.error(f"--trials is {given.trials}, but it must be at least 1.")
    if given.channels and not given.method:
        parser.error(f"--channels needs a method. Name one of {', '.join(CHANGES)}.")
    if given.method is None:
        rows = [(name, dict(zip(scan, row, strict=True))) for name, scan in SCANS for row in product(*scan.values())]
        cases, drawn = _draw_paper_cases(given.trials), f"{given.trials} trials on seed {SEED}"
    else:
        rows = [*((given.method, change) for change in CHANGES[given.method]), ("p_omp", {})]
        cases = (
            _draw_file_cases(given.channels, given.trials)
            if given.channels
            else _draw_method_cases(given.method, given.trials)
        )
        drawn = f"one trial on each of up to {given.trials} seeds from {SEED}"
    name = given.method or "baselines"
    if given.channels:
        name += f"_{Path(given.channels).stem}"
    text = format_markdown(_make_table(rows, cases, f"Mean NMSE in dB over {drawn}, as written by scripts/tune.py."))
    write_text(given.out / f"{name}.md", text)
    print(f"{text}\nWritten to {given.out / name}.md")


if __name__ == "__main__":
    with limit_to_one_thread():
        main()
