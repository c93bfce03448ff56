"""The figure and the table of the expected against the true NMSE."""

import numpy as np
import pandas as pd

import hybridris


def test_each_trial_is_one_mark_and_the_table_counts_the_misses(cli, tiny, unrendered):
    words = [word for word in tiny if not word.startswith("methods=")]
    assert cli("run", *words, "kind=expected", "methods=[gridless,ls,crb]", "out=run").status == 0
    trials = pd.read_csv("run/trials.csv")
    ours = trials[trials["method"] == "gridless"]
    assert ours["expected_nmse"].notna().all()
    assert trials["expected_nmse"].notna().sum() == len(ours)

    levels = 10 * np.log10(ours[ours["snr_db"] == 10][["nmse", "expected_nmse"]].to_numpy())
    np.testing.assert_allclose(hybridris.load_run("run").figure().axes[0].lines[1].get_xydata(), levels)
    table = pd.read_csv("run/ula_snr_table.csv", index_col=0)
    assert list(table.index) == ["Gridless, snr_db=0", "Gridless, snr_db=10"]
    assert table["Miss"].iloc[1] == round(np.median(np.abs(np.diff(levels))), 1)
