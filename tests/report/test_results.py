"""Run folders of every format, and folders that cannot be read."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("unrendered")


def table(folder):
    return pd.read_csv(f"{folder}/ula_snr_table.csv", index_col=0)


def rewrite(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def test_a_run_of_format_1_still_opens_and_can_be_extended(cli, root):
    shutil.copytree(root / "tests/report/run_format_1", "old")
    assert "SI-VBL" in cli("report", "old").out
    assert cli("run", "--config-path", "old", "trials=3", "out=old").status == 0


@pytest.mark.parametrize("key", ["snr_db", "rate"])
def test_format_1_redraws_and_says_that_it_has_no_rate(cli, root, key):
    shutil.copytree(root / "tests/report/run_format_1", "old")
    for name in ("config.yaml", "trials.csv", "summary.csv"):
        rewrite(f"old/{name}", "snr_db", key)
    assert cli("report", "old").status == 0
    assert table("old").loc["SI-VBL", f"{key}=10"] == -11.5
    rewrite("old/config.yaml", "  x: null", "  y: rate")
    cli("report", "old").refused("no rate", "--config-path old out=old")
    assert Path("old/ula_snr_table.csv").exists()


def test_a_store_of_format_1_takes_rates(cli, root):
    shutil.copytree(root / "tests/report/run_format_1", "old")
    assert cli("run", "--config-path", "old", "methods=[si_vbl]", "plot.y=rate", "out=old").status == 0
    assert json.loads(Path("old/run.json").read_text())["format"] == 5
    assert table("old").loc["SI-VBL", "snr_db=10"] > 0


def test_a_run_of_format_2_opens_and_can_be_extended(cli, root):
    shutil.copytree(root / "tests/report/run_format_2", "old")
    assert cli("report", "old").status == 0
    stored = pd.read_csv("old/summary.csv")["rate"][0]
    assert table("old").loc["SI-VBL", "snr_db=0"] == pytest.approx(0.8 * stored, abs=0.006)
    assert cli("run", "--config-path", "old", "trials=3", "out=old").status == 0


def test_a_store_of_format_2_takes_expected_errors(cli, root):
    shutil.copytree(root / "tests/report/run_format_2", "old")
    assert cli("run", "--config-path", "old", "methods=[gridless]", "trials=1", "out=old").status == 0
    assert pd.read_csv("old/trials.csv")["expected_nmse"].between(0, 1).all()


def test_a_run_of_format_3_opens_and_can_be_extended(cli, root):
    shutil.copytree(root / "tests/report/run_format_3", "old")
    assert cli("report", "old").status == 0
    assert list(table("old").index) == ["Gridless, snr_db=0", "Gridless, snr_db=10"]
    cli("report", "old", "plot.y=gain_lost_db").refused("have no gain_lost_db", "scenario.states")
    assert cli("run", "--config-path", "old", "trials=3", "out=old").status == 0
    assert pd.read_csv("old/trials.csv")["gain_lost_db"].isna().all()


def test_a_run_of_format_4_opens_and_can_be_extended(cli, root):
    shutil.copytree(root / "tests/report/run_format_4", "old")
    assert cli("report", "old").status == 0
    assert table("old").loc["Power fit", "snr_db=20"] == round(pd.read_csv("old/summary.csv")["gain_lost_db"][0], 2)
    assert cli("run", "--config-path", "old", "trials=3", "out=old").status == 0


def test_a_run_of_format_5_opens_without_the_code_of_its_plug_ins(cli, root):
    shutil.copytree(root / "tests/report/run_format_5", "old")
    assert cli("report", "old", "plot.y=peak").status == 0
    stored = pd.read_csv("old/summary.csv")
    assert table("old").loc["net", "snr_db=10"] == pytest.approx(stored["peak"][0], rel=1e-3)
    assert stored["train_seconds"].notna().tolist() == [True, False]
    assert "Lower is better" in cli("compare", "old", "net", "ls", "--y", "peak").out
    assert cli("run", "--config-path", "old", "methods=[ls]", "metrics=[]", "trials=3", "out=old").status == 0


def test_an_unfinished_or_damaged_run_is_refused(cli, root):
    shutil.copytree(root / "tests/report/run_format_2", "old")
    Path("old/summary.csv").write_text("")
    cli("report", "old").refused("summary.csv is damaged", "Repeat the run")
    rewrite("old/run.json", '"complete": true', '"complete": false')
    cli("report", "old").refused("has not finished", "resume")
