"""REPORT.md and its tables."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

from hybridris.harness.config.schema import BEYOND_EXPERIMENTS, PAPER_EXPERIMENTS
from hybridris.report.document import _make_convergence_table
from hybridris.report.results import load_run


@pytest.mark.parametrize(("part", "names"), [("", PAPER_EXPERIMENTS), ("beyond", BEYOND_EXPERIMENTS)])
def test_the_reference_redraws_to_its_own_report(cli, root, monkeypatch, part, names):
    save, rendered = Figure.savefig, set()

    def save_pdf_alone(figure, *args, **options):
        """A PNG would run the same drawing code again, and so would a figure with the axes of an earlier one."""
        labels = tuple((axes.get_xlabel(), axes.get_ylabel(), len(axes.lines)) for axes in figure.axes)
        if options["format"] == "pdf" and labels not in rendered:
            rendered.add(labels)
            save(figure, *args, **options)

    monkeypatch.setattr(Figure, "savefig", save_pdf_alone)
    assert cli("report", root / "results/reference" / part).status == 0
    report = Path("results/redrawn", part, "REPORT.md").read_text()
    assert report == (root / "results/reference" / part / "REPORT.md").read_text()
    assert "lack the methods" not in report
    assert "not run" not in report
    assert all(Path("results/redrawn", part, name, f"{name}.pdf").is_file() for name in names)
    assert ("## Claims" in report) == (not part)


@pytest.mark.usefixtures("unrendered")
def test_the_convergence_table_counts_caps_and_failures(cli, tiny):
    Path("boom.py").write_text("def estimate(seen):\n    raise RuntimeError\n")
    methods = ["methods=[p_omp,a_sbl,NA]", "method.a_sbl.max_iterations=2", "method.NA._target_=boom.estimate"]
    cli("run", *tiny, *methods, "trials=1", "out=a")
    rows = _make_convergence_table([load_run(Path("a"))]).rows
    assert [row[:4] for row in rows] == [["P-OMP", "2", "0", "0"], ["A-SBL", "2", "2", "0"], ["NA", "2", "0", "2"]]
