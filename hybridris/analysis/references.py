"""The references: what a sweep can run beside its methods, since it has the truth."""

from collections.abc import Callable
from dataclasses import dataclass

from hybridris.analysis.bounds import beyond_the_bound, cramer_rao
from hybridris.analysis.oracle import beyond_the_oracle, oracle_ls
from hybridris.channel.block import Block
from hybridris.channel.scenario import Scenario
from hybridris.estimators.registry import BOUND, ORACLE
from hybridris.types import ComplexArray


@dataclass(frozen=True)
class Reference:
    run: Callable[[Block, Scenario], ComplexArray | float]  # an estimate, or from the bound its NMSE alone
    beyond: Callable[[Scenario], list[str]]  # what a scenario has that it does not cover, each with the reason


REFERENCES = {BOUND: Reference(cramer_rao, beyond_the_bound), ORACLE: Reference(oracle_ls, beyond_the_oracle)}
