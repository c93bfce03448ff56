"""Scan each baseline's free options on a seed that no reported result uses. Prints a Markdown table."""

import argparse
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from hybridris.analysis.nmse import decibels, nmse
from hybridris.channel.block import draw_block
from hybridris.estimators.registry import METHODS
from hybridris.estimators.shared import SharedWork
from hybridris.harness.studies import PAPER_SURFACES
from hybridris.harness.trial import observe
from hybridris.machine import one_thread

SEED = 1000
SNRS_DB = (-5, 5, 15)
SCANS: list[tuple[str, dict[str, list[Any]]]] = [
    ("a_omp", {"stop": ["noise"], "noise_margin": [0, 2, 4, 8]}),
    ("p_omp", {"stop": ["noise"], "noise_margin": [0, 2, 4, 8]}),
    ("p_hsgp", {"step": [0.03, 0.1, 0.3, 1], "sweeps": [5, 20]}),
    ("p_laomp", {"look_ahead": [2, 3, 5]}),
    ("a_sbl", {"tolerance": [3e-2, 1e-2, 5e-3, 2e-3]}),
    ("a_pc_sbl", {"beta": [0.1, 0.3, 1], "shape": [0.9, 1, 1.1, 1.5]}),
    ("a_pc_sbl", {"tolerance": [1e-2, 5e-3, 2e-3]}),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=12)
    trials = parser.parse_args().trials
    settings = [(name, dict(zip(scan, row, strict=True))) for name, scan in SCANS for row in product(*scan.values())]
    cases = list(product(PAPER_SURFACES, SNRS_DB))
    errors = np.zeros((len(settings), len(cases), trials))
    for (column, (surface, snr_db)), trial in product(enumerate(cases), range(trials)):
        scenario = replace(PAPER_SURFACES[surface], snr_db=snr_db)
        block, shared = draw_block(scenario, SEED, trial), SharedWork()
        observation = observe(scenario, block)
        for row, (name, values) in enumerate(settings):
            options = METHODS[name].options(bs_cosines=scenario.bs_cosines, **values)
            errors[row, column, trial] = nmse(
                METHODS[name].run(observation, options, None, shared).channel, block.channel
            )
    print("| Method | Options |", " | ".join(f"{surface} {snr} dB" for surface, snr in cases), "| Mean |")
    print("| --- " * (len(cases) + 3) + "|")
    for (name, values), ratios in zip(settings, errors.mean(axis=2), strict=True):
        levels = [decibels(ratio) for ratio in ratios]
        cells = [name, ", ".join(f"{key}={value}" for key, value in values.items())]
        print("|", " | ".join(cells + [f"{level:.2f}" for level in [*levels, np.mean(levels)]]), "|")


if __name__ == "__main__":
    with one_thread():
        main()
