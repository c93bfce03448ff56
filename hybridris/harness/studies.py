"""This module computes and stores the experiments that are more than curves: angles, sparsity and storage."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.sample import observe
from hybridris.analysis.sparsity import compute_atom_map, compute_bs_spectrum, compute_group_share, find_needed_atoms
from hybridris.analysis.storage import count_stored_bytes, measure_peak_bytes
from hybridris.channel.geometry import steer_bs
from hybridris.channel.realization import Realization, draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.dictionary.atoms import compute_grid_cosines
from hybridris.dictionary.operators import Sensing
from hybridris.estimators.grid.framework import AngularOptions, PolarOptions
from hybridris.estimators.grid.si_vbl import Options
from hybridris.estimators.memory import Sizes, check_memory
from hybridris.estimators.registry import METHODS
from hybridris.estimators.shared_work import SharedWork
from hybridris.files.writing import write_arrays
from hybridris.harness.config.plan import Plan
from hybridris.harness.export import write_csv
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.trial import apply_method
from hybridris.machine import limit_to_one_thread
from hybridris.types import Array

PICTURE_FILE = "picture.npz"  # holds what a figure shows of trial 0
ENERGY_SHARE = 0.9  # the sparsity study counts the atoms that hold this share of a channel's energy
PAPER_SURFACES = {"ULA": Scenario(), "UPA": Scenario(carrier_hz=28e9, ris_shape=(128, 4))}
_PAPER_STORAGE_PATHS = 3  # the paper's storage figures take 3 RIS-BS paths, although its Table II has 4


def run_study(plan: Plan, folder: Path) -> None:
    """Write the data of the plan's study into ``folder``. An experiment of any other kind has no such data."""
    studies = {"angles": _run_angle_study, "sparsity": _run_sparsity_study, "storage": _run_storage_study}
    if plan.settings.kind in studies:
        with limit_to_one_thread():
            studies[plan.settings.kind](plan, folder)


def _run_angle_study(plan: Plan, folder: Path) -> None:
    """Store the BS spectrum of trial 0, with its true BS cosines and those that each built-in method finds."""
    (point,) = plan.points
    realization = draw_realization(point.scenario, plan.settings.seed, 0)
    assert realization.ris_bs is not None
    cosines = np.linspace(*point.scenario.bs_cosines, 1025)
    spectrum = compute_bs_spectrum(realization.received, cosines)
    picture = {"cosines": cosines, "spectrum": spectrum, "true": realization.ris_bs.bs_cosines}
    for index, job in enumerate(point.jobs.values()):
        if not job.spec.plugin and job.spec.estimator in METHODS:
            estimate = apply_method(job.spec, observe(point.scenario, realization), None, SharedWork())
            picture[f"found_{index}"] = estimate.link.bs_cosines
    write_arrays(folder / PICTURE_FILE, picture)


def _run_sparsity_study(plan: Plan, folder: Path) -> None:
    """Store how many atoms of each dictionary every trial needs, and a picture of trial 0."""
    scenario, seed = plan.points[0].scenario, plan.settings.seed
    elements = scenario.surface.elements
    options = {"angular": AngularOptions(), "polar": PolarOptions(), "literal": PolarOptions(sampling="distance")}
    sizes = Sizes(scenario.surface, scenario.bs_size, elements, scenario.assumed_distance_m[0])
    polar_bytes, literal_bytes = options["polar"].count_bytes(sizes), options["literal"].count_bytes(sizes)
    check_memory({keys: polar_bytes[keys] + literal_bytes[keys] for keys in polar_bytes}, "the sparsity study")

    first = draw_realization(scenario, seed, 0)
    dictionaries = {name: option.make_dictionary(observe(scenario, first)) for name, option in options.items()}
    # With Γ = I, the whole channel is observed.
    sensings = {name: Sensing(atoms, np.eye(elements)) for name, atoms in dictionaries.items()}

    def generate_rows() -> Iterator[list[Any]]:
        for trial in range(plan.settings.trials):
            realization = draw_realization(scenario, seed, trial)
            counts = [len(_select_atoms(realization, sensing)) for sensing in sensings.values()]
            yield [trial, round(compute_group_share(realization.channel, 2 * scenario.bs_paths), 6), *counts]

    header = ["trial", "group_share", *(f"{name}_atoms" for name in sensings)]
    write_csv(folder / "sparsity.csv", header, generate_rows())

    assert first.ris_bs is not None
    cosines = np.arange(*scenario.bs_cosines, 1 / scenario.bs_size)
    beams = steer_bs(scenario.bs_size, cosines).conj().T @ first.channel
    energy_maps, selections = {}, {}
    for name in ("angular", "polar"):
        atoms = dictionaries[name]
        energy_maps[name] = compute_atom_map(beams, atoms).max(axis=1).astype(np.float32)
        paths, selected = np.divmod(_select_atoms(first, sensings[name]), atoms.size)
        directions = compute_grid_cosines(atoms.grid, selected % (atoms.grid[0] * atoms.grid[1]))[:, 0]
        selections[f"{name}_atoms"] = np.array([directions, first.ris_bs.bs_cosines[paths]])
    write_arrays(folder / PICTURE_FILE, {"cosines": cosines, **energy_maps, **selections})


def _select_atoms(realization: Realization, sensing: Sensing) -> Array:
    """Return the indices of the atoms that hold ``ENERGY_SHARE`` of the channel's energy, at its true BS angles."""
    assert realization.ris_bs is not None
    return find_needed_atoms(realization.channel, realization.ris_bs.bs_cosines, sensing, ENERGY_SHARE)


def _run_storage_study(plan: Plan, folder: Path) -> None:
    """Store the bytes of the sensing matrix at each stage of the paper's method, and the peak that SI-VBL uses here."""
    surfaces = dict(PAPER_SURFACES)
    if plan.points[0].scenario not in surfaces.values():
        surfaces["This scenario"] = plan.points[0].scenario
    rows = []
    for name, surface in surfaces.items():
        for paths in sorted({_PAPER_STORAGE_PATHS, surface.bs_paths}):
            scenario = replace(surface, bs_paths=paths, fixed_bs_cosines=None)
            sizes = Sizes(scenario.surface, scenario.bs_size, scenario.pilots, scenario.assumed_distance_m[0])
            check_memory(Options().count_bytes(sizes), "the storage study")
            observation = observe(scenario, draw_realization(scenario, plan.settings.seed, 0))
            spec = MethodSpec("si_vbl", {"bs_paths": paths})
            used = measure_peak_bytes(partial(apply_method, spec, observation, None, SharedWork()))
            rows.append([name, paths, *count_stored_bytes(scenario, paths).values(), used])
    write_csv(folder / "storage.csv", ["surface", "paths", "full", "after_dk_odc", "after_screening", "used"], rows)
