"""What we measured beyond the paper's claims. None of it counts for or against the paper.

Each claim of the paper's text, judged once, on the setup for which it was made, under both readings of the grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from hybridris.harness.config.schema import PAPER_METHODS
from hybridris.report.comparison import INCONCLUSIVE, NOT_REPRODUCED, REPRODUCED, TOLERANCE_DB, Finding
from hybridris.report.paper import measures
from hybridris.report.paper.measures import (
    PAPER_STORAGE,
    Runs,
    falls,
    lowest_mostly,
    lowest_throughout,
    on_literal_grid,
    times,
)
from hybridris.report.tables import Table

DEPENDS, NOT_RUN = "depends on the reading", "not run"
LACKING = "These runs lack the methods or points to measure it."
ULA, UPA = ("ula_snr", "ula_pilots"), ("upa_snr", "upa_pilots")
POLAR = ("p_omp", "p_hsgp", "p_laomp")
GREEDY = ("a_omp", *POLAR)
BASELINES = tuple(name for name in PAPER_METHODS if name != "si_vbl")
SI_VBL = ("si_vbl",)
Measure = Callable[[Runs], Finding]


@dataclass(frozen=True)
class Claim:
    section: str
    text: str
    measure: Measure
    on_both_grids: bool = True


CLAIMS = (
    Claim("II-B", "The near-field channel is sparser in the polar dictionary", measures.polar_sparser),
    Claim(
        "II-B",
        "The channel is group-sparse: a few BS directions hold most (80 %) of its energy",
        measures.group_sparse,
        False,
    ),
    Claim("III-A", "DK-ODC's angle errors are of the order of 1e-3 (under 3e-3)", measures.angle_errors, False),
    Claim("IV-C", "A-OMP is fastest", partial(times, pairs=[("a_omp", name) for name in PAPER_METHODS[1:]], factor=1)),
    Claim(
        "IV-C",
        "SI-VBL's runtime is comparable to P-OMP's and P-LAOMP's (at most 3 times)",
        partial(times, pairs=[("si_vbl", "p_omp"), ("si_vbl", "p_laomp")], factor=3),
    ),
    Claim(
        "IV-C",
        "SI-VBL is much faster than A-SBL and A-PC-SBL (3 times or more)",
        partial(times, pairs=[("si_vbl", "a_sbl"), ("si_vbl", "a_pc_sbl")], factor=1 / 3),
    ),
    Claim(
        "V-A",
        "ULA: NMSE falls with SNR for every method",
        partial(falls, name="ula_snr", key="snr_db", methods=PAPER_METHODS),
    ),
    Claim(
        "V-A",
        "ULA: NMSE falls with T for every method",
        partial(falls, name="ula_pilots", key="pilots", methods=PAPER_METHODS),
    ),
    Claim(
        "V-A",
        "ULA: A-OMP and A-SBL are limited, and the polar baselines match the channel better (at most points)",
        partial(lowest_mostly, names=ULA, methods=POLAR, rivals=("a_omp", "a_sbl")),
    ),
    Claim(
        "V-A",
        "ULA: SI-VBL is lowest in most cases",
        partial(lowest_mostly, names=ULA, methods=SI_VBL, rivals=BASELINES),
    ),
    Claim(
        "V-A",
        "SI-VBL's gain is more moderate on the UPA than on the ULA",
        partial(measures.smaller_gain_on_upa, rivals=POLAR),
    ),
    Claim(
        "V-A",
        "UPA: SI-VBL is lowest over the whole range of SNR and T",
        partial(lowest_throughout, names=UPA, methods=SI_VBL, rivals=BASELINES),
    ),
    Claim(
        "V-B",
        "NMSE falls as Q grows from 100 to 1000",
        partial(falls, name="subspace_q", key="subspace", methods=SI_VBL, up_to=1000),
    ),
    Claim(
        "V-B",
        "Q = 2000 improves only marginally on Q = 1000 (within the tolerance)",
        partial(measures.near_best, name="subspace_q", key="subspace", chosen=1000, others=[2000]),
    ),
    Claim("V-B", "Runtime grows with Q, from 100 to 2000", measures.time_grows),
    Claim(
        "V-B",
        "A small κ (2) can cost accuracy",
        partial(measures.can_lose, name="threshold_kappa", key="kappa", chosen=14, other=2),
    ),
    Claim(
        "V-B",
        "A large κ (30) can cost accuracy",
        partial(measures.can_lose, name="threshold_kappa", key="kappa", chosen=14, other=30),
    ),
    Claim(
        "V-B",
        "κ = 14 is a favourable trade-off (within the tolerance of every other κ)",
        partial(measures.near_best, name="threshold_kappa", key="kappa", chosen=14),
    ),
    Claim(
        "V-C",
        "Many paths: SI-VBL is more stable than the greedy methods (lower at most points)",
        partial(lowest_mostly, names=["path_rich"], methods=SI_VBL, rivals=GREEDY),
    ),
    Claim(
        "V-C",
        "Many paths: SI-VBL's NMSE keeps a falling trend with SNR",
        partial(falls, name="path_rich", key="snr_db", methods=SI_VBL),
    ),
    Claim(
        "V-C", "SI-VBL's NMSE falls with SNR at every PCR", partial(falls, name="pcr_snr", key="snr_db", methods=SI_VBL)
    ),
    Claim("V-C", "The gaps between PCR levels widen with SNR", measures.gaps_widen),
    Claim(
        "V-C",
        "Every method worsens with PCR",
        partial(falls, name="pcr_methods", key="pcr_db", methods=PAPER_METHODS, backwards=True),
    ),
    Claim(
        "V-C",
        "Contamination: SI-VBL remains more robust than the baselines (lower at most points)",
        partial(lowest_mostly, names=["pcr_methods"], methods=SI_VBL, rivals=BASELINES),
    ),
    *(
        Claim(
            "V-D",
            f"{surface} storage, full, after DK-ODC and after screening: {', '.join(stated)}",
            partial(measures.storage, surface=surface),
            False,
        )
        for surface, stated in PAPER_STORAGE.items()
    ),
)


def measured(measure: Measure, runs: Runs) -> Finding | None:
    try:
        return measure(runs)
    except (KeyError, ValueError):
        return None


def _row(claim: Claim, runs: Runs, literal_runs: Runs) -> list[str]:
    words, ours = measured(claim.measure, runs) or (LACKING, INCONCLUSIVE)
    literal_words, literal = (
        (measured(claim.measure, literal_runs) or ("", NOT_RUN)) if claim.on_both_grids else ("", "")
    )
    overall = ours if literal in (ours, NOT_RUN, "") else DEPENDS
    return [claim.text, claim.section, overall, ours, literal, words, literal_words]


def claims_table(runs: Runs) -> Table:
    literal_runs = on_literal_grid(runs)
    header = [
        "Claim",
        "Section",
        "Verdict",
        "Curvature grid",
        "Literal grid",
        "Measurement",
        "Measurement on the literal grid",
    ]
    caption = (
        "A comparison holds or fails only if its paired 95 % interval, in brackets, lies wholly on one side of the "
        "claim; intervals are not widened for the number of comparisons. The words in brackets in a claim are our test "
        f"of the paper's loose ones. The tolerance is {TOLERANCE_DB} dB, too little to see on plots of the paper's "
        "size: a curve that goes the wrong way by less keeps its trend. Runtimes are those of this package."
    )
    return Table("claims", caption, header, [_row(claim, runs, literal_runs) for claim in CLAIMS])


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
