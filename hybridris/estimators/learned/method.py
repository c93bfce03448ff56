"""This module describes ``p_unrolled`` to the registry, without importing PyTorch."""

from dataclasses import dataclass
from typing import NoReturn

from hybridris.checks import Count, InputError, Natural, Positive
from hybridris.estimators.grid import sbl
from hybridris.estimators.grid.framework import PolarOptions
from hybridris.estimators.memory import COMPLEX_BYTES, Allocations, Sizes
from hybridris.estimators.method import Method

_CITATION = f"{sbl.CITATION}, for the algorithm. The unrolled network is ours."


@dataclass(frozen=True)
class Options(PolarOptions):
    """These are the options of the network and of its training."""

    layers: Count = 10
    atoms_per_layer: Count = 8  # on each BS path
    steps: Natural = 300  # of the optimiser; with 0, the network is plain SBL on a growing set of atoms
    batch_size: Count = 3
    learning_rate: Positive = 0.03

    def count_bytes(self, sizes: Sizes) -> Allocations:
        atoms = min(self.layers * self.atoms_per_layer, self.count_ris_atoms(sizes))
        kept = self.layers * self.bs_paths * atoms * (4 * atoms + sizes.pilots)  # for the gradient
        return super().count_bytes(sizes) | {"layers or atoms_per_layer": COMPLEX_BYTES * kept}


def _refuse_untrained(*_: object) -> NoReturn:
    raise InputError(
        "p_unrolled must be trained first, which a sweep does. Run one with methods=[p_unrolled]. In Python, its "
        "trained('p_unrolled') then returns a network that takes your own Observation."
    )


METHOD = Method(
    Options, _refuse_untrained, citation=_CITATION, network="hybridris.estimators.learned.unrolled.Unrolled"
)
