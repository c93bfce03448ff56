"""Each claim of the paper's text, judged from stored trials."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.special import bdtr

from hybridris.analysis.intervals import mean_db, paired_db
from hybridris.harness.config.schema import PAPER_METHODS
from hybridris.report.results import Run
from hybridris.report.studies import in_units
from hybridris.report.tables import Table
from hybridris.report.timing import mean_ms
from hybridris.report.verdicts import INCONCLUSIVE, Comparison, Finding, compare, every, most, verdict, worst

Runs = dict[str, Run]
MARGINAL_DB = 0.5  # what "marginal" and "as good" are taken to mean
RISE_DB = 0.1  # a smaller step up is not counted as a rise
GREEDY = ("a_omp", "p_omp", "p_hsgp", "p_laomp")
RIVALS = {
    "all six baselines, greedy ones with L1·L2 atoms": [name for name in PAPER_METHODS if name != "si_vbl"],
    "the greedy baselines with L1·L2 atoms": list(GREEDY),
    "the greedy baselines with the noise stop": [f"{name}_noise" for name in GREEDY],
}
PAPER_STORAGE = {"ULA": ["16.11 GB", "755 MB", "81.9 MB"], "UPA": ["128.85 GB", "6.04 GB", "81.9 MB"]}
STAGES = ("full", "after_dk_odc", "after_screening")


def _points(run: Run, but: str = "") -> list[dict[str, Any]]:
    sweep = {key: values for key, values in run.sweep.items() if key != but}
    return [dict(zip(sweep, row, strict=True)) for row in product(*sweep.values())]


def _lower(runs: Runs, names: Sequence[str], methods: Sequence[str], rivals: Sequence[str]) -> list[list[Comparison]]:
    return [
        [compare(runs[name], (method, point), (rival, point)) for method in methods for rival in rivals]
        for name in names
        for point in _points(runs[name])
    ]


def _lowest_everywhere(runs: Runs, names: Sequence[str], methods: Sequence[str], rivals: Sequence[str]) -> Finding:
    return every(one for point in _lower(runs, names, methods, rivals) for one in point)


def _lowest_mostly(runs: Runs, names: Sequence[str], rivals: Sequence[str]) -> Finding:
    return most(_lower(runs, names, ["si_vbl"], rivals))


def _steps(run: Run, method: str, key: str, values: Sequence[Any], limit: float = 0.0) -> list[Comparison]:
    """That the NMSE is lower at each of ``values`` than at the one before."""
    if len(values) < 2 or values[0] == values[-1]:
        raise KeyError(key)
    return [
        compare(run, (method, point | {key: after}), (method, point | {key: before}), limit)
        for point in _points(run, key)
        for before, after in pairwise(values)
    ]


def _falls(runs: Runs, names: Sequence[str], key: str, methods: Sequence[str], reverse: bool = False) -> Finding:
    """Lower at the end of the axis than at its start, with no step up on the way."""
    ends, steps = [], []
    for run, method in product((runs[name] for name in names), methods):
        values = sorted(run.sweep[key], reverse=reverse)
        ends += _steps(run, method, key, [values[0], values[-1]])
        steps += _steps(run, method, key, values, RISE_DB)
    held, rises = sum(one.holds for one in ends), sum(one.fails for one in steps)
    words = f"{held} of {len(ends)} curves improve from end to end; {rises} of {len(steps)} steps go the wrong way."
    failed = rises > 0 or any(one.fails for one in ends)
    return f"{words} Worst step: {worst(steps)}.", verdict(held == len(ends), failed)


def _smaller_gain_on_upa(runs: Runs) -> Finding:
    def gain(run: Run) -> Any:
        return paired_db(run.values("si_vbl", {"snr_db": 5}), run.values("p_omp", {"snr_db": 5}))

    ula, upa = gain(runs["ula_snr"]), gain(runs["upa_snr"])
    words = f"SI-VBL minus P-OMP at 5 dB. {Comparison('ULA', ula)}; {Comparison('UPA', upa)}."
    return words, verdict(ula.high < upa.low, upa.high < ula.low)


def _gaps_widen(runs: Runs) -> Finding:
    run = runs["pcr_snr"]
    strongest = max(level for level in run.sweep["pcr_db"] if level is not None)
    low, high = (
        compare(run, ("si_vbl", {"snr_db": snr, "pcr_db": strongest}), ("si_vbl", {"snr_db": snr, "pcr_db": None}))
        for snr in (min(run.sweep["snr_db"]), max(run.sweep["snr_db"]))
    )
    return f"{low}; {high}.", verdict(
        high.difference.low > low.difference.high, high.difference.high < low.difference.low
    )


def _near_best(run: Run, key: str, chosen: float, others: Sequence[float]) -> Finding:
    return every(
        one for other in others if other != chosen for one in _steps(run, "si_vbl", key, [other, chosen], MARGINAL_DB)
    )


def _times(runs: Runs, pairs: Sequence[tuple[str, str]], factor: float) -> Finding:
    """That the first of each pair takes less than ``factor`` times the online time of the second."""
    run = runs["runtime"]
    judged = every(compare(run, (a, {}), (b, {}), 10 * np.log10(factor), "online_seconds") for a, b in pairs)[1]
    methods = dict.fromkeys(name for pair in pairs for name in pair)
    return ", ".join(f"{run.label(one)} {mean_ms(run, one, {})} ms" for one in methods), judged


def _time_grows(runs: Runs) -> Finding:
    run = runs["subspace_q"]
    sides = [("si_vbl", {"subspace": size}) for size in (100, 300, 500, 1000, 2000)]
    times = ", ".join(mean_ms(run, *side) for side in sides)
    return f"{times} ms", every(compare(run, *pair, column="online_seconds") for pair in pairwise(sides))[1]


def _angle_errors(runs: Runs) -> Finding:
    errors = np.sort(runs["offgrid_angles"].values("si_vbl", {}, "angle_error"))
    # Order statistics bracket a median whatever the distribution; their rank is a binomial quantile.
    rank = int(np.searchsorted(bdtr(np.arange(len(errors) + 1), len(errors), 0.5), 0.025))
    low, high = (errors[rank - 1], errors[-rank]) if rank else (0.0, np.inf)
    words = f"The worst of a trial's errors has median {np.median(errors):.2e} ({low:.2e} to {high:.2e})."
    return words, verdict(high < 3e-3, low > 3e-3)


def _group_sparse(runs: Runs) -> Finding:
    share = mean_db(runs["sparsity"].read("sparsity.csv")["group_share"].to_numpy(float))
    value, low, high = (10 ** (level / 10) for level in (share.value, share.low, share.high))
    return f"The 2·L1 strongest directions hold {value:.1%} ({low:.1%} to {high:.1%}).", verdict(low > 0.8, high < 0.8)


def _polar_sparser(runs: Runs) -> Finding:
    polar, angular = (
        runs["sparsity"].read("sparsity.csv")[f"{name}_atoms"].to_numpy(float) for name in ("polar", "angular")
    )
    words = f"{polar.mean():.1f} polar atoms hold as much of the energy as {angular.mean():.1f} angular ones."
    return words, every([Comparison("", paired_db(polar, angular))])[1]


def _storage(runs: Runs, surface: str) -> Finding:
    sizes = runs["storage"].read("storage.csv").set_index(["surface", "paths"])
    found = {paths: [in_units(sizes.loc[(surface, paths), stage]) for stage in STAGES] for paths in (3, 4)}
    words = f"{', '.join(found[3])} with K = 3. Table II's K = 4 gives {found[4][1]} after DK-ODC."
    return words, verdict(found[3] == PAPER_STORAGE[surface], found[3] != PAPER_STORAGE[surface])


def _claims(runs: Runs) -> Iterator[tuple[str, Callable[[], Finding]]]:
    ula, upa, polar = ("ula_snr", "ula_pilots"), ("upa_snr", "upa_pilots"), ("p_omp", "p_hsgp", "p_laomp")
    everywhere = partial(_lowest_everywhere, runs)
    yield (
        "Polar beats angular: P-OMP against A-OMP, on ULA and UPA",
        partial(everywhere, ula + upa, ["p_omp"], ["a_omp"]),
    )
    yield "The same with the noise stop", partial(everywhere, ula + upa, ["p_omp_noise"], ["a_omp_noise"])
    for rival, label in (("a_sbl", "A-SBL"), ("a_pc_sbl", "A-PC-SBL")):
        yield (
            f"Polar beats angular: the polar baselines against {label}",
            partial(everywhere, ula + upa, polar, [rival]),
        )
    for against, rivals in RIVALS.items():
        yield f"ULA: SI-VBL is lowest in most cases, against {against}", partial(_lowest_mostly, runs, ula, rivals)
    for case, names in (("UPA", upa), ("Path-rich UPA", ["path_rich"]), ("Contamination", ["pcr_methods"])):
        for against, rivals in RIVALS.items():
            yield (
                f"{case}: SI-VBL is lowest throughout, against {against}",
                partial(everywhere, names, ["si_vbl"], rivals),
            )
    yield "SI-VBL gains less on the UPA than on the ULA", partial(_smaller_gain_on_upa, runs)
    yield "NMSE falls with SNR for every method", partial(_falls, runs, ["ula_snr", "upa_snr"], "snr_db", PAPER_METHODS)
    yield (
        "NMSE falls with T for every method",
        partial(_falls, runs, ["ula_pilots", "upa_pilots"], "pilots", PAPER_METHODS),
    )
    yield (
        "Path-rich UPA: SI-VBL's NMSE keeps falling with SNR, at every step",
        lambda: every(_steps(runs["path_rich"], "si_vbl", "snr_db", sorted(runs["path_rich"].sweep["snr_db"]))),
    )
    yield "SI-VBL's NMSE falls with SNR at every PCR", partial(_falls, runs, ["pcr_snr"], "snr_db", ["si_vbl"])
    yield "The gaps between PCR levels widen with SNR", partial(_gaps_widen, runs)
    yield "Every method worsens with PCR", partial(_falls, runs, ["pcr_methods"], "pcr_db", PAPER_METHODS, reverse=True)
    yield (
        "Q = 1000 is better than Q = 100",
        lambda: every(_steps(runs["subspace_q"], "si_vbl", "subspace", [100, 1000])),
    )
    yield (
        f"Q saturates at 1000: Q = 2000 gains under {MARGINAL_DB} dB at every SNR",
        lambda: _near_best(runs["subspace_q"], "subspace", 1000, [2000]),
    )
    yield "Runtime grows with Q, from 100 to 2000", partial(_time_grows, runs)
    yield (
        f"κ = 14 is a good trade-off: within {MARGINAL_DB} dB of every other κ at every SNR",
        lambda: _near_best(runs["threshold_kappa"], "kappa", 14, runs["threshold_kappa"].sweep["kappa"]),
    )
    yield "DK-ODC's angle errors are near 1e-3 (under 3e-3)", partial(_angle_errors, runs)
    yield (
        "The channel is group-sparse: a few BS directions hold most (80 %) of its energy",
        partial(_group_sparse, runs),
    )
    yield "The channel is sparser in the polar dictionary", partial(_polar_sparser, runs)
    yield "A-OMP is fastest", partial(_times, runs, [("a_omp", name) for name in PAPER_METHODS[1:]], 1)
    yield (
        "SI-VBL's runtime is comparable to P-OMP's and P-LAOMP's (at most 3 times)",
        partial(_times, runs, [("si_vbl", "p_omp"), ("si_vbl", "p_laomp")], 3),
    )
    yield (
        "SI-VBL is much faster than A-SBL and A-PC-SBL (3 times or more)",
        partial(_times, runs, [("si_vbl", "a_sbl"), ("si_vbl", "a_pc_sbl")], 1 / 3),
    )
    yield (
        "Table I's order: A-OMP, SI-VBL, P-OMP, P-LAOMP, P-HSGP, A-PC-SBL, A-SBL",
        partial(
            _times, runs, list(pairwise(["a_omp", "si_vbl", "p_omp", "p_laomp", "p_hsgp", "a_pc_sbl", "a_sbl"])), 1
        ),
    )
    for surface, stated in PAPER_STORAGE.items():
        yield (
            f"{surface} storage, full, after DK-ODC and after screening: {', '.join(stated)}",
            partial(_storage, runs, surface),
        )


def claims_table(runs: Runs) -> Table:
    rows = []
    for claim, judge in _claims(runs):
        try:
            rows.append([claim, *judge()])
        except (KeyError, ValueError):
            rows.append([claim, "These runs lack the methods or points to measure it.", INCONCLUSIVE])
    caption = (
        "A comparison holds or fails only if its paired 95 % interval, in brackets, lies wholly on one side of the "
        "claim; intervals are not widened for the number of comparisons. Thresholds for the paper's loose words are "
        f"ours, and a step counts as going the wrong way from {RISE_DB} dB. Runtimes are those of this package."
    )
    return Table("claims", caption, ["Claim", "Measurement", "Verdict"], rows)
