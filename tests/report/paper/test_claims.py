"""The verdicts on the paper's claims, and the measurements behind them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hybridris.analysis.intervals import Interval
from hybridris.report.comparison import Comparison
from hybridris.report.paper.claims import make_claims_table, make_findings_table
from hybridris.report.paper.measures import _require_all, _require_any, _require_most, judge_falling
from hybridris.report.results import Run

HOLDS, FAILS, OPEN = (Comparison("", Interval(middle, middle - 1, middle + 1)) for middle in (-2, 2, -0.5))
POLAR = ("p_omp", "p_hsgp", "p_laomp")


def make_run(curves, sampling="curvature", seed=0):
    """Return a run in which each method has these levels in dB, at SNRs of 0, 1 and so on."""
    rng, count = np.random.default_rng(0), len(next(iter(curves.values())))
    rows = [
        (method, str(snr), trial, 10 ** (level / 10) * rng.uniform(0.99, 1.01))
        for method, levels in curves.items()
        for snr, level in enumerate(levels)
        for trial in range(5)
    ]
    method = {name: {"label": name} | ({} if name == "a_omp" else {"sampling": sampling}) for name in curves}
    config = {"seed": seed, "trials": 5, "scenario": {}, "sweep": {"snr_db": list(range(count))}, "method": method}
    run = Run(Path(), config, {})
    vars(run)["trials"] = pd.DataFrame(rows, columns=["method", "snr_db", "trial", "nmse"])
    return run


def test_verdicts_follow_the_intervals():
    assert [_require_all(found).verdict for found in ([HOLDS], [HOLDS, OPEN], [HOLDS, FAILS])] == [
        "reproduced",
        "inconclusive",
        "not reproduced",
    ]
    assert [_require_any(found).verdict for found in ([FAILS, HOLDS], [FAILS, OPEN], [FAILS])] == [
        "reproduced",
        "inconclusive",
        "not reproduced",
    ]
    assert _require_most([[HOLDS], [HOLDS], [FAILS]]).verdict == "reproduced"
    assert _require_most([[HOLDS], [HOLDS, FAILS]]).verdict == "not reproduced"
    assert _require_all([Comparison("", Interval(-9, np.nan, np.nan))]).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("levels", "verdict"),
    [
        ([0, -9, -8.7], "reproduced"),
        ([0, -9, -8], "not reproduced"),
        ([0, -9, -8.7, -8.4, -8.1], "not reproduced"),
        ([0, 0.1, 0.2], "not reproduced"),
    ],
)
def test_only_a_visible_rise_refutes_a_falling_curve(levels, verdict):
    assert judge_falling({"run": make_run({"si_vbl": levels})}, "run", "snr_db", ["si_vbl"]).verdict == verdict


@pytest.mark.parametrize(
    ("ours", "literal", "twin", "verdicts"),
    [
        (-9, -9, {}, ["reproduced"] * 3),
        (-4, -4, {}, ["not reproduced"] * 3),
        (-4, -9, {}, ["depends on the reading", "not reproduced", "reproduced"]),
        (-9, -4, {}, ["depends on the reading", "reproduced", "not reproduced"]),
        (-9, -4, {"seed": 1}, ["reproduced", "reproduced", "not run"]),
        (-9, -4, {"sampling": "curvature"}, ["reproduced", "reproduced", "not run"]),
    ],
)
def test_a_verdict_stands_only_under_both_readings(ours, literal, twin, verdicts):
    rivals = {name: [-5] for name in POLAR}
    runs = {
        "path_rich": make_run({"a_omp": [-1], **rivals, "si_vbl": [ours]}),
        "path_rich_literal": make_run({**rivals, "si_vbl": [literal]}, **{"sampling": "distance"} | twin),
    }
    table = make_claims_table(runs)
    claims = pd.DataFrame(table.rows, columns=table.header)
    (row,) = claims[claims["Claim"].str.contains("more stable")][["Verdict", "Curvature grid", "Literal grid"]].values
    assert list(row) == verdicts
    assert set(claims[claims["Claim"].str.startswith("ULA")]["Verdict"]) == {"inconclusive"}


@pytest.mark.parametrize(
    ("literal", "verdicts"),
    [
        ({"literal_atoms": [40, 41, 42]}, ["depends on the reading", "reproduced", "not reproduced"]),
        ({}, ["reproduced", "reproduced", "not run"]),
    ],
)
def test_sparsity_is_judged_on_both_grids(tmp_path, literal, verdicts):
    counts = {"angular_atoms": [30, 31, 32], "polar_atoms": [10, 11, 12]} | literal
    pd.DataFrame(counts).to_csv(tmp_path / "sparsity.csv")
    rows = make_claims_table({"sparsity": Run(tmp_path, {"sweep": {}}, {})}).rows
    assert [row[2:5] for row in rows if "sparser" in row[0]] == [verdicts]


def test_the_noise_stop_is_our_finding_and_no_claim():
    stopped = {f"{name}_noise": [-9] for name in ("a_omp", *POLAR)}
    runs = {"path_rich": make_run({**stopped, "si_vbl": [-5]})}
    assert [row[1] for row in make_findings_table(runs).rows if row[0].startswith("Many paths")] == ["no"]
    assert {row[2] for row in make_claims_table(runs).rows} == {"inconclusive"}
