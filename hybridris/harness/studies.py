"""The stored data of the experiments that are more than curves: angles, sparsity and storage."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.sparsity import atom_map, atoms_needed, bs_spectrum, group_share
from hybridris.analysis.storage import peak_bytes, stored_bytes
from hybridris.channel.geometry import plane_wave
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.dictionary.atoms import grid_cosines
from hybridris.dictionary.operators import Sensing
from hybridris.estimators.grid.framework import AngularOptions, PolarOptions
from hybridris.estimators.grid.si_vbl import Options
from hybridris.estimators.memory import check_memory, working_bytes
from hybridris.estimators.registry import METHODS
from hybridris.estimators.shared_work import SharedWork
from hybridris.files.writing import write_arrays
from hybridris.harness.config.plan import Plan
from hybridris.harness.export import write_csv
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.trial import apply, observe
from hybridris.machine import one_thread

PICTURE = "picture.npz"  # what a figure shows of trial 0
HELD_SHARE = 0.9  # of a channel's energy, for counting atoms
PAPER_SURFACES = {"ULA": Scenario(), "UPA": Scenario(carrier_hz=28e9, ris_shape=(128, 4))}


def record(plan: Plan, folder: Path) -> None:
    study = {"angles": _angles, "sparsity": _sparsity, "storage": _storage}.get(plan.settings.kind)
    if study is not None:
        with one_thread():
            study(plan, folder)


def _angles(plan: Plan, folder: Path) -> None:
    (point,) = plan.points
    block = draw_realization(point.scenario, plan.settings.seed, 0)
    assert block.link is not None
    cosines = np.linspace(*point.scenario.bs_cosines, 1025)
    picture = {"cosines": cosines, "spectrum": bs_spectrum(block.received, cosines), "true": block.link.bs_cosines}
    for index, job in enumerate(point.jobs.values()):
        if isinstance(job.spec.estimator, str) and job.spec.estimator in METHODS:
            picture[f"found_{index}"] = apply(
                job.spec, observe(point.scenario, block), None, SharedWork()
            ).link.bs_cosines
    write_arrays(folder / PICTURE, picture)


def _sparsity(plan: Plan, folder: Path) -> None:
    scenario, seed = plan.points[0].scenario, plan.settings.seed
    elements = scenario.surface.elements
    sizes = (scenario.surface, scenario.bs_size, elements, scenario.told_m[0])
    literal = PolarOptions(sampling="distance")
    ours, theirs = (working_bytes(options, *sizes) for options in (PolarOptions(), literal))
    check_memory({keys: ours[keys] + theirs[keys] for keys in ours}, "the sparsity study")
    first = draw_realization(scenario, seed, 0)
    atoms = {
        "angular": AngularOptions().dictionary(observe(scenario, first)),
        "polar": PolarOptions().dictionary(observe(scenario, first)),
    }
    counted = atoms | {"literal": literal.dictionary(observe(scenario, first))}
    whole = {name: Sensing(one, np.eye(elements)) for name, one in counted.items()}

    def rows() -> Iterator[list[Any]]:
        for trial in range(plan.settings.trials):
            block = draw_realization(scenario, seed, trial)
            assert block.link is not None
            needed = [atoms_needed(block.channel, block.link.bs_cosines, one, HELD_SHARE) for one in whole.values()]
            yield [trial, round(group_share(block.channel, 2 * scenario.bs_paths), 6), *map(len, needed)]

    write_csv(folder / "sparsity.csv", ["trial", "group_share", *(f"{name}_atoms" for name in whole)], rows())
    cosines = np.arange(*scenario.bs_cosines, 1 / scenario.bs_size)
    beams = plane_wave(scenario.bs_size, cosines).conj().T @ first.channel
    maps = {name: atom_map(beams, one).max(axis=1).astype(np.float32) for name, one in atoms.items()}
    assert first.link is not None
    for name, one in atoms.items():
        paths, taken = np.divmod(atoms_needed(first.channel, first.link.bs_cosines, whole[name], HELD_SHARE), one.size)
        directions = grid_cosines(one.grid, taken % (one.grid[0] * one.grid[1]))[:, 0]
        maps[f"{name}_atoms"] = np.array([directions, first.link.bs_cosines[paths]])
    write_arrays(folder / PICTURE, {"cosines": cosines, **maps})


def _storage(plan: Plan, folder: Path) -> None:
    own, rows = plan.points[0].scenario, []
    for name, surface in (PAPER_SURFACES | ({} if own in PAPER_SURFACES.values() else {"This scenario": own})).items():
        for paths in sorted({3, surface.bs_paths}):  # the paper's storage figures take K = 3, and its Table II K = 4
            scenario = replace(surface, bs_paths=paths, fixed_bs_cosines=None)
            sizes = (scenario.surface, scenario.bs_size, scenario.pilots, scenario.told_m[0])
            check_memory(working_bytes(Options(), *sizes), "the storage study")
            observation = observe(scenario, draw_realization(scenario, plan.settings.seed, 0))
            used = peak_bytes(
                partial(apply, MethodSpec("si_vbl", {"bs_paths": paths}), observation, None, SharedWork())
            )
            rows.append([name, paths, *stored_bytes(scenario, paths).values(), used])
    write_csv(folder / "storage.csv", ["surface", "paths", "full", "after_dk_odc", "after_screening", "used"], rows)
