"""The first trials of every experiment, against results/reference."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hybridris.dictionary.atoms import RingAtoms
from hybridris.harness.config.schema import EXPERIMENTS, format_swept_value
from hybridris.report.results import load_run

CLOSE_DB = 0.05
SEARCHED_DB = 0.5  # gridless can end in another of several equally good fits
# On ray-traced channels above this SNR, rounding alone moves a quarter of its trials by more, in either direction.
TRACED_SNR_DB = 0
# Another BLAS rounds differently, which now and then tips a near-tie between two atoms or paths.
STRAY_SHARE = 0.17

pytestmark = pytest.mark.usefixtures("unrendered")  # the test of the report renders all of these figures


def rerun(cli, reference, *words):
    """At the ends and the middle of the first axis."""
    for key, values in list(reference.sweep.items())[:1]:
        ends = ",".join(format_swept_value(values[place]) for place in (0, len(values) // 2, -1))
        words = (f"sweep.{key}=[{ends}]", *words)
    assert cli("run", f"experiment={reference.name}", "out=new", *words).status == 0
    return load_run(Path("new"))


def beyond_share(new, reference):
    both = new.trials.merge(reference.trials, on=["method", *new.sweep, "trial"], validate="one_to_one")
    assert len(both) == len(new.trials) > 0
    if reference.name == "ray_traced":
        both = both[(both["method"] != "gridless") | (both["snr_db"].astype(float) <= TRACED_SNR_DB)]
    searched = both["method"].str.startswith("gridless")
    far = np.abs(10 * np.log10(both["nmse_x"] / both["nmse_y"])) > np.where(searched, SEARCHED_DB, CLOSE_DB)
    return [method for method, share in far.groupby(both["method"]).mean().items() if share > STRAY_SHARE]


def strays(cli, reference, *words):
    """The methods whose trials do not repeat. More are computed only where the first leave a doubt."""
    again = partial(rerun, cli, reference, *words)
    doubted = beyond_share(again("trials=1"), reference)
    trials = 2 if reference.sweep else 6
    return doubted and beyond_share(again(f"trials={trials}", f"methods=[{','.join(doubted)}]"), reference)


@pytest.fixture
def reference(reference_of, request):
    return load_run(reference_of(getattr(request, "param", "ula_snr")))


@pytest.mark.parametrize("reference", EXPERIMENTS, indirect=True)
def test_first_trials_repeat(cli, reference):
    if reference.methods:
        assert strays(cli, reference, "jobs=1") == []
    else:
        runs = rerun(cli, reference, "trials=2"), reference
        found, stored = (run.read(f"{reference.name}.csv").drop(columns="used", errors="ignore") for run in runs)
        pd.testing.assert_frame_equal(found, stored.head(len(found)), atol=1e-5)


def test_a_wrong_kappa_is_caught(cli, reference):
    assert strays(cli, reference, "methods=[si_vbl,p_omp]", "method.si_vbl.kappa=12", "jobs=1") == ["si_vbl"]


def test_a_flipped_curvature_is_caught(cli, reference, monkeypatch):
    dechirps = RingAtoms.dechirps.func
    monkeypatch.setattr(RingAtoms, "dechirps", property(lambda atoms: dechirps(atoms).conj()))
    assert strays(cli, reference, "methods=[si_vbl,p_omp,a_omp]", "jobs=1") == ["p_omp", "si_vbl"]


@pytest.mark.parametrize("name", sorted(set(EXPERIMENTS) - {"offgrid_angles"}))
def test_gridless_is_never_shown_without_the_strongest_baseline(reference_of, name):
    """The figure of offgrid_angles shows BS angles, and those of P-NOMP are DK-ODC's, which it has."""
    run = load_run(reference_of(name))
    if "gridless" in run.methods and len(run.methods) > 1:
        plot = run.config["plot"]
        assert "p_nomp" in run.methods
        assert all("p_nomp" in shown for shown in (plot["main"] or [], *plot["beside"].values()) if "gridless" in shown)


def test_the_grid_methods_centre_the_pilots_on_real_links(root):
    levels = load_run(root / "results/reference/beyond/real_links").summary.set_index(["case", "method"])["nmse_db"]
    assert np.abs(levels["strong_direct"] - levels["none"]).max() < 0.5
