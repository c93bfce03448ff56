"""DS-OMP: double-structured OMP over users.

X. Wei, D. Shen and L. Dai, "Channel Estimation for RIS Assisted Wireless Communications: Part II - An Improved
Solution Based on Double-Structured Sparsity", IEEE Communications Letters, 2021.

Notes
-----
A row of the cascaded channel is a BS angle, and a column is an atom of the RIS. There are three stages:

1. The rows, which all users share, from their summed power.
2. The ``common_columns`` of each row: those that most users' own OMP picks there.
3. Each user's other columns, by OMP from the common ones.

The paper pursues each row apart. Here a user's rows are pursued together, which is the same on the rows of a DFT,
since they are orthogonal, and stays right on rows that are not.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from hybridris.channel.geometry import Surface
from hybridris.checks import InputError, Natural
from hybridris.dictionary.operators import Sensing
from hybridris.estimators.grid.framework import without_constant
from hybridris.estimators.grid.greedy import Pursuit, stopping_rule
from hybridris.estimators.grid.joint import JointOptions, Part, solve_jointly
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.estimators.observation import Observation, by_user, normalise
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork


@dataclass(frozen=True)
class Options(JointOptions):
    """``stop="atoms"`` takes user_paths atoms on each row."""

    ris_atoms: Literal["polar", "dft"] = "polar"
    common_columns: Natural = 0  # L_c, the paths from the RIS that all users share

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.common_columns > self.user_paths:
            raise InputError(
                f"common_columns must be at most user_paths = {self.user_paths}, not {self.common_columns}"
            )
        if self.ris_atoms == "dft" and (self.grid or self.rings or self.sampling == "distance"):
            raise InputError(
                "grid, rings and sampling are options of the polar dictionary, so they need ris_atoms=polar"
            )

    def tuned_fineness(self, planar: bool) -> tuple[int, int]:
        return (4, 3) if planar else (16, 3)

    def sizes(self, surface: Surface, nearest_m: float) -> tuple[tuple[int, int], int]:
        return (surface.shape, 1) if self.ris_atoms == "dft" else super().sizes(surface, nearest_m)


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    parts = shared.get(("users", options), lambda: _users(observation, options))
    return solve_jointly(partial(solve, options=options), parts, observation, options, link, shared)


def _users(observation: Observation, options: Options) -> list[Part]:
    """Each on its own scale, so that a strong user does not outvote the rest."""
    users = [normalise(without_constant(user) if options.remove_direct else user) for user in by_user(observation)]
    sense = partial(Sensing, options.dictionary(observation), stored=False)
    common = sense(users[0].training) if observation.Gamma.ndim == 2 else None
    return [Part(user, common or sense(user.training)) for user in users]


def solve(problems: list[Problem], options: Options) -> list[Solution]:
    common = _common_columns(problems, options) if options.common_columns else []
    return [_pursue(problem, options, common) for problem in problems]


def _common_columns(problems: list[Problem], options: Options) -> list[int]:
    """Ties go to the atom that was picked first."""
    votes = Counter(atom for problem in problems for atom in _pursue(problem, options, []).support.tolist())
    ranked, operator = [atom for atom, _ in votes.most_common()], problems[0].operator
    rows = ([atom for atom in ranked if atom // operator.ris_atoms == row] for row in range(operator.paths))
    return [atom for row in rows for atom in row[: options.common_columns]]


def _pursue(problem: Problem, options: Options, start: list[int]) -> Solution:
    stop = stopping_rule(problem, options)
    pursuit = Pursuit(problem, replace(stop, on_a_path=options.user_paths) if options.stop == "atoms" else stop)
    for atom in start:
        pursuit.add(atom)
    return pursuit.finish()
