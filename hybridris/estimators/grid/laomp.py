"""P-LAOMP: look-ahead OMP (Chatterjee, Sundman and Skoglund) on the polar dictionary.

At each step the few best candidates are each run to the end with OMP, and the one that ends with the smallest
residual is kept. "The end" is bs_paths · user_paths atoms, or the noise stop if that comes first; under the noise
stop any further atoms are plain OMP steps.
"""

from dataclasses import dataclass

from hybridris.checks import Count
from hybridris.estimators.grid.greedy import Pursuit, stopping_rule
from hybridris.estimators.grid.omp import PolarGreedyOptions
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.types import energy


@dataclass(frozen=True)
class Options(PolarGreedyOptions):
    look_ahead: Count = 3  # candidates tried at each step


def solve(problem: Problem, options: Options) -> Solution:
    pursuit = Pursuit(problem, stopping_rule(problem, options))
    endings: dict[frozenset[int], float] = {}

    def ending(atom: int) -> float:
        # Where OMP ends depends on the set of atoms alone, and most runs soon meet a set that an earlier one met.
        met = [frozenset([*pursuit.support, atom])]
        run = None
        while met[-1] not in endings:
            run = run or pursuit.branch()
            run.add(atom)
            if len(run.support) < options.atoms and (best := run.candidates()):
                atom = best[0]
                met.append(met[-1] | {atom})
            else:
                # The noise stop can end runs at different lengths; each atom is charged what it had to earn.
                endings[met[-1]] = energy(run.residual) + pursuit.stop.threshold * len(run.support)
        endings.update(dict.fromkeys(met, endings[met[-1]]))
        return endings[met[0]]

    while len(pursuit.support) < options.atoms and (candidates := pursuit.candidates(options.look_ahead)):
        pursuit.add(min(candidates, key=ending))
    return pursuit.finish()
