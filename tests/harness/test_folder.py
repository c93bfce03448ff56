from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock


@pytest.mark.usefixtures("unrendered")
def test_a_different_experiment_is_never_mixed_in(cli, tiny):
    cli("run", *tiny)
    before = pd.read_csv("results/ula_snr/trials.csv")
    cli("run", *tiny, "method.si_vbl.kappa=3", "out=results/ula_snr").refused(
        "method.si_vbl.kappa is 14 there and 3 here"
    )
    assert "results/ula_snr-2" in cli("run", *tiny, "seed=5").out
    with FileLock("results/ula_snr/.lock"):
        cli("run", *tiny).refused("Another run")
    Path("results/REFERENCE").touch()
    cli("run", *tiny).refused("make reference")
    pd.testing.assert_frame_equal(pd.read_csv("results/ula_snr/trials.csv"), before)
