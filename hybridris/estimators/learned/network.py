"""This module defines the network of ``p_unrolled``: sparse Bayesian learning (SBL), unrolled into a few layers.

Notes
-----
DK-ODC leaves one problem z = B x + noise for each BS path, where z is a row of Û⁺Y and B = Γᵀ D. One step of SBL on all
atoms of the polar dictionary is too slow to train, so the network works on a set of atoms that grows. Each layer

1. adds the atoms that correlate best with the residual r, and gives each a first prior variance γ;
2. computes the posterior of their weights, with the noise variance s = a σ² + b ‖r‖²/T:

       Σ = (BᴴB/s + diag(1/γ))⁻¹,    μ = Σ Bᴴz/s,    d = 1 − diag(Σ)/γ;

3. takes a step from γ towards MacKay's update |μ|²/d, on the scale of log γ, and adds a learnt correction.

The last two layers add no atoms, and the last one ends with μ. Each layer learns a, b, the first variances and its
step. The correction is a small perceptron that all layers share. It sees only ratios, so no weight depends on the
sizes, on Γ or on the scale of Y.
"""

from collections.abc import Callable

import numpy as np
import torch

from hybridris.dictionary.operators import Sensing
from hybridris.estimators.grid.problem import Problem
from hybridris.types import ComplexArray, IndexArray, power

_HIDDEN_UNITS = 16
_FINAL_LAYERS = 2  # that add no atoms
_SMALLEST_SNR = 1e-5  # of an atom's prior; at 0, an atom could never return
_TINY = 1e-9  # keeps a logarithm finite

compute_power: Callable[[torch.Tensor], torch.Tensor] = power  # the same function, with the types of PyTorch


class Network(torch.nn.Module):
    """A Network maps a sparse problem to its atoms and their weights. Untrained, it takes MacKay's own steps."""

    def __init__(self, layers: int, atoms_per_layer: int) -> None:
        super().__init__()
        self.atoms_per_layer = atoms_per_layer
        self.first_variances = torch.nn.Parameter(torch.zeros(max(layers - _FINAL_LAYERS, 1), 2))
        self.noise_factors = torch.nn.Parameter(torch.zeros(layers, 2))  # log a, and 1 + log b
        self.step_sizes = torch.nn.Parameter(torch.zeros(layers - 1, 2))
        start = np.random.default_rng(0).uniform(-0.6, 0.6, (4, _HIDDEN_UNITS))
        self.hidden_weights = torch.nn.Parameter(torch.tensor(start[:3]))
        self.hidden_biases = torch.nn.Parameter(torch.tensor(start[3:].repeat(layers - 1, axis=0)))
        self.output_weights = torch.nn.Parameter(torch.zeros(_HIDDEN_UNITS))
        self.double()

    def forward(self, problem: Problem) -> tuple[IndexArray, torch.Tensor]:
        """Return K atoms of D for each BS path, shape (L1, K), and their weights μ in the same shape."""
        sensing, unmixing = problem.operator.sensing, np.linalg.inv(problem.operator.mixing)
        residual = separated = torch.tensor(unmixing @ problem.projected)  # z, (L1, T)
        noise_power = problem.noise_power * compute_power(torch.tensor(unmixing)).sum(-1, keepdim=True)
        paths, pilots = separated.shape
        atoms = np.zeros((paths, 0), int)
        columns = separated.new_zeros((paths, 0, pilots))  # Bᵀ
        log_variances = noise_power.new_zeros((paths, 0))
        for layer, (of_noise, of_residual) in enumerate(self.noise_factors):
            residual_power = compute_power(residual).mean(-1, keepdim=True) + _TINY * noise_power
            if layer < len(self.first_variances):
                new_atoms = _select_atoms(sensing, residual.numpy(force=True), atoms, self.atoms_per_layer)
                new_columns = torch.tensor(sensing.columns(new_atoms).transpose(1, 2, 0))
                first = self._start_variances(layer, new_columns, residual, residual_power)
                atoms, log_variances = np.hstack([atoms, new_atoms]), torch.cat([log_variances, first], 1)
                columns = torch.cat([columns, new_columns], 1)
                gram, correlations = columns.conj() @ columns.mT, _correlate(columns, separated)
                energies = gram.diagonal(dim1=1, dim2=2).real + _TINY
            noise = of_noise.exp() * noise_power + (of_residual - 1).exp() * residual_power
            weights, determined = compute_posterior(gram, correlations, log_variances.exp() / noise)
            if layer == len(self.step_sizes):
                break
            residual = separated - (weights[:, None] @ columns)[:, 0]
            log_snrs = log_variances + (energies / noise).log()
            mackay_step = (compute_power(weights) / log_variances.exp() / determined + _TINY).log()
            log_variances = log_variances + self._compute_step(layer, mackay_step, determined, log_snrs)
            log_variances = torch.maximum(log_variances, (_SMALLEST_SNR * noise / energies).log().detach())
        return atoms, weights

    def _start_variances(
        self, layer: int, columns: torch.Tensor, residual: torch.Tensor, residual_power: torch.Tensor
    ) -> torch.Tensor:
        """Return log γ of new atoms. They are mostly neighbours, so they share the power that each would take alone."""
        energies = compute_power(columns).sum(-1) + _TINY
        explained = compute_power(_correlate(columns, residual)) / energies + _TINY * residual_power
        offset, slope = self.first_variances[layer]
        log_shares = (explained / energies / self.atoms_per_layer).log()
        return log_shares + offset + slope * (explained / residual_power / 10).log()

    def _compute_step(
        self, layer: int, mackay_step: torch.Tensor, determined: torch.Tensor, log_snrs: torch.Tensor
    ) -> torch.Tensor:
        """Return the change of log γ."""
        features = torch.stack([mackay_step, determined.logit() / 3, log_snrs / 3], -1)
        correction = torch.tanh(features @ self.hidden_weights + self.hidden_biases[layer]) @ self.output_weights
        offset, slope = self.step_sizes[layer]
        return (1 + slope) * mackay_step + offset + correction


def compute_posterior(
    gram: torch.Tensor, correlations: torch.Tensor, ratios: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return μ and d, each of shape (L1, K), from BᴴB (L1, K, K), Bᴴz (L1, K) and the ``ratios`` γ/s (L1, K).

    The matrix that is inverted is scaled by √(γ/s) on both sides, so it stays regular where a variance vanishes.
    """
    roots = ratios.sqrt()
    inverse = torch.linalg.inv(torch.eye(roots.shape[1]) + roots[:, :, None] * roots[:, None] * gram)
    determined = (1 - inverse.diagonal(dim1=1, dim2=2).real).clamp(_TINY, 1 - _TINY)
    return roots * (inverse @ (roots * correlations)[..., None])[..., 0], determined


def _correlate(columns: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
    return (columns.conj() @ rows[..., None])[..., 0]


def _select_atoms(sensing: Sensing, residual: ComplexArray, taken: IndexArray, count: int) -> IndexArray:
    """Return up to ``count`` further atoms for each row of the ``residual``. No gradient passes this choice."""
    strengths = np.array([sensing.scan(row) for row in residual])
    np.put_along_axis(strengths, taken, -1, axis=1)
    count = min(count, strengths.shape[1] - taken.shape[1])
    return np.argpartition(-strengths, count - 1, axis=1)[:, :count]
