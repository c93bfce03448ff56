"""This module lists the paper's claims and our own questions, and makes the two tables that answer them.

Each claim is judged once, on the setup for which the paper makes it. The paper's polar grid can be read in two ways,
so a claim on a polar method is judged on both: the curvature grid, which is our default, and the literal grid.
Our own questions count neither for nor against the paper.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from hybridris.harness.config.schema import PAPER_METHODS
from hybridris.report.comparison import TOLERANCE_DB
from hybridris.report.paper import measures
from hybridris.report.paper.measures import (
    INCONCLUSIVE,
    NOT_REPRODUCED,
    PAPER_STORAGE,
    REPRODUCED,
    Finding,
    Runs,
    judge_falling,
    judge_mostly_lowest,
    judge_time_ratio,
)
from hybridris.report.tables import Table

# These are the findings for runs that lack the data of a claim, on the curvature grid and on the literal grid.
_NO_DATA = Finding("These runs lack the methods or points to measure it.", INCONCLUSIVE)
_NOT_RUN = Finding("", "not run")
_DEPENDS = "depends on the reading"  # the verdict where the two grids disagree
_ANSWERS = {REPRODUCED: "yes", NOT_REPRODUCED: "no", INCONCLUSIVE: "unclear"}  # to our questions, which claim nothing

# Groups of experiments.
_ULA, _UPA = ("ula_snr", "ula_pilots"), ("upa_snr", "upa_pilots")
_SETUPS = {"ULA": _ULA, "UPA": _UPA, "Many paths": ("path_rich",), "Contamination": ("pcr_methods",)}
# Groups of methods.
_SI_VBL = ("si_vbl",)
_BASELINES = tuple(name for name in PAPER_METHODS if name != "si_vbl")
_POLAR = ("p_omp", "p_hsgp", "p_laomp")
_GREEDY = ("a_omp", *_POLAR)
_NOISE_STOPPED = tuple(f"{name}_noise" for name in _GREEDY)

_Judge = Callable[[Runs], Finding]


@dataclass(frozen=True)
class _Claim:
    """A claim is one statement of the paper, with the function that judges it."""

    section: str  # of the paper
    text: str  # the words in brackets are our test of the paper's looser ones
    judge: _Judge
    on_both_grids: bool = True


_CLAIMS = (
    _Claim("II-B", "The near-field channel is sparser in the polar dictionary", measures.judge_polar_sparsity),
    _Claim(
        "II-B",
        "The channel is group-sparse: a few BS directions hold most (80 %) of its energy",
        measures.judge_group_sparsity,
        on_both_grids=False,
    ),
    _Claim(
        "III-A",
        "DK-ODC's angle errors are of the order of 1e-3 (under 3e-3)",
        measures.judge_angle_errors,
        on_both_grids=False,
    ),
    _Claim(
        "IV-C",
        "A-OMP is fastest",
        partial(judge_time_ratio, pairs=[("a_omp", name) for name in PAPER_METHODS[1:]], factor=1),
    ),
    _Claim(
        "IV-C",
        "SI-VBL's runtime is comparable to P-OMP's and P-LAOMP's (at most 3 times)",
        partial(judge_time_ratio, pairs=[("si_vbl", "p_omp"), ("si_vbl", "p_laomp")], factor=3),
    ),
    _Claim(
        "IV-C",
        "SI-VBL is much faster than A-SBL and A-PC-SBL (3 times or more)",
        partial(judge_time_ratio, pairs=[("si_vbl", "a_sbl"), ("si_vbl", "a_pc_sbl")], factor=1 / 3),
    ),
    _Claim(
        "V-A",
        "ULA: NMSE falls with SNR for every method",
        partial(judge_falling, name="ula_snr", key="snr_db", methods=PAPER_METHODS),
    ),
    _Claim(
        "V-A",
        "ULA: NMSE falls with T for every method",
        partial(judge_falling, name="ula_pilots", key="pilots", methods=PAPER_METHODS),
    ),
    _Claim(
        "V-A",
        "ULA: A-OMP and A-SBL are limited, and the polar baselines match the channel better (at most points)",
        partial(judge_mostly_lowest, names=_ULA, methods=_POLAR, baselines=("a_omp", "a_sbl")),
    ),
    _Claim(
        "V-A",
        "ULA: SI-VBL is lowest in most cases",
        partial(judge_mostly_lowest, names=_ULA, methods=_SI_VBL, baselines=_BASELINES),
    ),
    _Claim(
        "V-A",
        "SI-VBL's gain is more moderate on the UPA than on the ULA",
        partial(measures.judge_smaller_gain_on_upa, baselines=_POLAR),
    ),
    _Claim(
        "V-A",
        "UPA: SI-VBL is lowest over the whole range of SNR and T",
        partial(measures.judge_always_lowest, names=_UPA, methods=_SI_VBL, baselines=_BASELINES),
    ),
    _Claim(
        "V-B",
        "NMSE falls as Q grows from 100 to 1000",
        partial(judge_falling, name="subspace_q", key="subspace", methods=_SI_VBL, up_to=1000),
    ),
    _Claim(
        "V-B",
        "Q = 2000 improves only marginally on Q = 1000 (within the tolerance)",
        partial(measures.judge_near_best, name="subspace_q", key="subspace", chosen=1000, others=[2000]),
    ),
    _Claim("V-B", "Runtime grows with Q, from 100 to 2000", measures.judge_growing_time),
    _Claim(
        "V-B",
        "A small κ (2) can cost accuracy",
        partial(measures.judge_sometimes_worse, name="threshold_kappa", key="kappa", chosen=14, other=2),
    ),
    _Claim(
        "V-B",
        "A large κ (30) can cost accuracy",
        partial(measures.judge_sometimes_worse, name="threshold_kappa", key="kappa", chosen=14, other=30),
    ),
    _Claim(
        "V-B",
        "κ = 14 is a favourable trade-off (within the tolerance of every other κ)",
        partial(measures.judge_near_best, name="threshold_kappa", key="kappa", chosen=14),
    ),
    _Claim(
        "V-C",
        "Many paths: SI-VBL is more stable than the greedy methods (lower at most points)",
        partial(judge_mostly_lowest, names=["path_rich"], methods=_SI_VBL, baselines=_GREEDY),
    ),
    _Claim(
        "V-C",
        "Many paths: SI-VBL's NMSE keeps a falling trend with SNR",
        partial(judge_falling, name="path_rich", key="snr_db", methods=_SI_VBL),
    ),
    _Claim(
        "V-C",
        "SI-VBL's NMSE falls with SNR at every PCR",
        partial(judge_falling, name="pcr_snr", key="snr_db", methods=_SI_VBL),
    ),
    _Claim("V-C", "The gaps between PCR levels widen with SNR", measures.judge_widening_gaps),
    _Claim(
        "V-C",
        "Every method worsens with PCR",
        partial(judge_falling, name="pcr_methods", key="pcr_db", methods=PAPER_METHODS, backwards=True),
    ),
    _Claim(
        "V-C",
        "Contamination: SI-VBL remains more robust than the baselines (lower at most points)",
        partial(judge_mostly_lowest, names=["pcr_methods"], methods=_SI_VBL, baselines=_BASELINES),
    ),
    *(
        _Claim(
            "V-D",
            f"{surface} storage, full, after DK-ODC and after screening: {', '.join(stated)}",
            partial(measures.judge_storage, surface=surface),
            on_both_grids=False,
        )
        for surface, stated in PAPER_STORAGE.items()
    ),
)

_QUESTIONS: dict[str, _Judge] = {
    "With the noise stop, is P-OMP lower than A-OMP?": partial(
        judge_mostly_lowest, names=_ULA + _UPA, methods=["p_omp_noise"], baselines=["a_omp_noise"]
    ),
    **{
        f"{setup}: is SI-VBL lower than the greedy methods with the noise stop?": partial(
            judge_mostly_lowest, names=names, methods=_SI_VBL, baselines=_NOISE_STOPPED
        )
        for setup, names in _SETUPS.items()
    },
    **{
        f"{setup}: are the polar baselines lower than a tuned A-PC-SBL?": partial(
            judge_mostly_lowest, names=_SETUPS[setup], methods=_POLAR, baselines=["a_pc_sbl"]
        )
        for setup in ("ULA", "UPA")
    },
    "Is P-NOMP lower than SI-VBL, on the ULA and UPA?": partial(
        judge_mostly_lowest, names=_ULA + _UPA, methods=["p_nomp"], baselines=_SI_VBL
    ),
    "Is Gridless lower than P-NOMP, on the ULA and UPA?": partial(
        judge_mostly_lowest, names=_ULA + _UPA, methods=["gridless"], baselines=["p_nomp"]
    ),
}


def make_claims_table(runs: Runs) -> Table:
    """Judge each claim of the paper. A verdict stands only if the literal grid does not give another."""
    literal_runs = measures.switch_to_literal_grid(runs)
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
    return Table("claims", caption, header, [_judge_claim(claim, runs, literal_runs) for claim in _CLAIMS])


def _judge_claim(claim: _Claim, runs: Runs, literal_runs: Runs) -> list[str]:
    """Return the claim's row of the table."""
    curvature = _judge_if_possible(claim.judge, runs) or _NO_DATA
    overall, literal = curvature.verdict, Finding("", "")
    if claim.on_both_grids:
        literal = _judge_if_possible(claim.judge, literal_runs) or _NOT_RUN
        if literal != _NOT_RUN and literal.verdict != curvature.verdict:
            overall = _DEPENDS
    verdicts = [overall, curvature.verdict, literal.verdict]
    return [claim.text, claim.section, *verdicts, curvature.measurement, literal.measurement]


def make_findings_table(runs: Runs) -> Table:
    """Answer each of our own questions, on the curvature grid."""
    rows = []
    for question, judge in _QUESTIONS.items():
        finding = _judge_if_possible(judge, runs) or _NO_DATA
        rows.append([question, _ANSWERS[finding.verdict], finding.measurement])
    caption = "The paper makes none of these comparisons a claim. All are on the curvature grid."
    return Table("findings", caption, ["Question", "At most points", "Measurement"], rows)


def _judge_if_possible(judge: _Judge, runs: Runs) -> Finding | None:
    """Return None if the runs lack the data that ``judge`` needs."""
    try:
        return judge(runs)
    except (KeyError, ValueError):
        return None
