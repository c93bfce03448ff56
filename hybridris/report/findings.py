"""What we measured beyond the paper's claims. None of it counts for or against the paper."""

from functools import partial

from hybridris.report.claims import GREEDY, LACKING, POLAR, SI_VBL, ULA, UPA, Measure, measured
from hybridris.report.measures import Runs, lowest_mostly
from hybridris.report.tables import Table
from hybridris.report.verdicts import INCONCLUSIVE, NOT_REPRODUCED, REPRODUCED

_ANSWERS = {REPRODUCED: "yes", NOT_REPRODUCED: "no", INCONCLUSIVE: "unclear"}
_NOISE_STOPPED = tuple(f"{name}_noise" for name in GREEDY)
_SETUPS = {"ULA": ULA, "UPA": UPA, "Many paths": ("path_rich",), "Contamination": ("pcr_methods",)}
_QUESTIONS: dict[str, Measure] = {
    "With the noise stop, is P-OMP lower than A-OMP?": partial(
        lowest_mostly, names=ULA + UPA, methods=["p_omp_noise"], rivals=["a_omp_noise"]
    ),
    **{
        f"{setup}: is SI-VBL lower than the greedy methods with the noise stop?": partial(
            lowest_mostly, names=names, methods=SI_VBL, rivals=_NOISE_STOPPED
        )
        for setup, names in _SETUPS.items()
    },
    **{
        f"{setup}: are the polar baselines lower than a tuned A-PC-SBL?": partial(
            lowest_mostly, names=_SETUPS[setup], methods=POLAR, rivals=["a_pc_sbl"]
        )
        for setup in ("ULA", "UPA")
    },
    "Is P-NOMP lower than SI-VBL, on the ULA and UPA?": partial(
        lowest_mostly, names=ULA + UPA, methods=["p_nomp"], rivals=SI_VBL
    ),
    "Is Gridless lower than P-NOMP, on the ULA and UPA?": partial(
        lowest_mostly, names=ULA + UPA, methods=["gridless"], rivals=["p_nomp"]
    ),
}


def findings_table(runs: Runs) -> Table:
    found = {question: measured(measure, runs) or (LACKING, INCONCLUSIVE) for question, measure in _QUESTIONS.items()}
    rows = [[question, _ANSWERS[verdict], words] for question, (words, verdict) in found.items()]
    caption = "The paper makes none of these comparisons a claim. All are on the curvature grid."
    return Table("findings", caption, ["Question", "At most points", "Measurement"], rows)
