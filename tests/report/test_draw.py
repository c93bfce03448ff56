"""The removal of figures and tables that are out of date."""

import json
from pathlib import Path

import pytest

from hybridris.harness.folder import write_record
from hybridris.report import draw as drawing
from hybridris.report.draw import draw_run, list_drawn_files
from hybridris.report.results import Run, load_run
from hybridris.report.tables import Table

PLAIN = {"s.pdf", "s.png", "s_table.csv", "s_table.md", "s_table.tex"}
EXTRA = {"s_extra.pdf", "s_extra.png"}
TIMED = {"s_runtime.csv", "s_runtime.md", "s_runtime.tex"}


def make_run(folder, *beside, name="s", time_by=None):
    plot = {"main": [], "beside": {suffix: ["m"] for suffix in beside}, "time_by": time_by}
    config = {"name": name, "kind": "curves", "sweep": {"q": [1]}, "methods": ["m"], "plot": plot}
    return Run(folder, config | {"method": {"m": {"label": "m"}}}, {})


def list_files(folder):
    return {path.name for path in folder.glob("[!.]*")} - {"config.yaml", "run.json"}


@pytest.fixture
def _sketched(monkeypatch):
    """Make drawing write files of the right names, with no results behind them."""

    def figures(run, open_figure):
        for name in drawing.curves.assign_methods_to_figures(run):
            for path in open_figure(name, 1):
                path.write_text(name)

    monkeypatch.setattr(drawing, "open_figure", lambda paths, _: paths)
    monkeypatch.setitem(drawing._KINDS, "curves", (figures, lambda run: Table(f"{run.name}_table", "", ["a"], [])))
    monkeypatch.setattr(
        drawing.studies, "make_time_by_table", lambda run, _: Table(f"{run.name}_runtime", "", ["a"], [])
    )
    monkeypatch.setattr("hybridris.harness.folder._read_commit", lambda: None)


@pytest.mark.usefixtures("_sketched")
class TestDraw:
    @pytest.mark.parametrize("has_list", [True, False])
    def test_stale_files_go_even_after_an_interrupted_run(self, tmp_path, has_list):
        first, last = make_run(tmp_path, "extra", time_by="q"), make_run(tmp_path)
        write_record(tmp_path, first.config, complete=True)
        draw_run(first, tmp_path)
        if not has_list:
            (tmp_path / ".s.drawn").unlink()
        mine = {"s_mine.png", "s_mine.pdf", "s_beyond.png", "s_unreached.png"}
        for name in mine:
            (tmp_path / name).write_text("s_extra")
        assert {path.name for path in list_drawn_files(last, tmp_path)} >= PLAIN | EXTRA | TIMED
        write_record(tmp_path, make_run(tmp_path, "unreached").config, complete=False)
        write_record(tmp_path, last.config, complete=True)
        draw_run(last, tmp_path)
        assert list_files(tmp_path) == PLAIN | mine

    def test_each_half_removes_its_own_kind_and_no_other_run_s(self, tmp_path):
        draw_run(make_run(tmp_path, "extra", time_by="q"), tmp_path)
        draw_run(make_run(tmp_path, name="s_other"), tmp_path, tables=False)
        draw_run(make_run(tmp_path), tmp_path, figures=False)
        assert list_files(tmp_path) == PLAIN | EXTRA | {"s_other.pdf", "s_other.png"}
        draw_run(make_run(tmp_path), tmp_path, tables=False)
        assert list_files(tmp_path) == PLAIN | {"s_other.pdf", "s_other.png"}

    def test_an_edited_figure_stays(self, tmp_path):
        draw_run(make_run(tmp_path, "extra"), tmp_path)
        (tmp_path / "s_extra.png").write_text("annotated")
        draw_run(make_run(tmp_path), tmp_path)
        assert list_files(tmp_path) == PLAIN | {"s_extra.png"}

    def test_what_an_interrupted_drawing_left_goes(self, tmp_path, monkeypatch):
        with monkeypatch.context() as broken:
            broken.setattr(drawing, "write_table", None)
            with pytest.raises(TypeError):
                draw_run(make_run(tmp_path, "extra"), tmp_path)
        draw_run(make_run(tmp_path), tmp_path)
        assert list_files(tmp_path) == PLAIN

    @pytest.mark.parametrize("listed", [json.dumps({"../s_outside.png": None}), "[1]", "{"])
    def test_a_damaged_list_reaches_nothing_outside(self, tmp_path, listed):
        (out := tmp_path / "out").mkdir()
        (tmp_path / "s_outside.png").touch()
        (out / ".s.drawn").write_text(listed)
        draw_run(make_run(out), out)
        assert (list_files(out), list_files(tmp_path)) == (PLAIN, {"out", "s_outside.png"})


@pytest.mark.usefixtures("unrendered")
def test_run_and_report_remove_what_they_no_longer_draw(cli, tiny):
    words = ["run", *tiny, "methods=[p_omp]", "trials=1", "name=s", "out=a"]
    for beside, expected in ((["+plot.beside.extra=[p_omp]", "plot.main=[p_omp]"], EXTRA), ([], set())):
        assert cli(*words, *beside).status == cli("report", "a", "--out=b").status == 0
        assert list_files(Path("a")) & EXTRA == list_files(Path("b")) & EXTRA == expected
    assert list_files(Path("b")) == PLAIN
    assert set(Path("b").iterdir()) <= set(list_drawn_files(load_run(Path("a")), Path("b")))
