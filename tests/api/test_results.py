"""Finished runs from Python."""

import io

import pytest
from matplotlib.figure import Figure

import hybridris


@pytest.mark.parametrize("name", ["runtime", "offgrid_angles", "sparsity", "storage", "real_links", "pcr_snr"])
def test_every_kind_of_folder_opens(reference_of, name):
    run = hybridris.load_run(reference_of(name))
    assert isinstance(run.figure(), Figure)
    assert len(run.summary) + len(run.trials)
    assert "<table>" in run._repr_html_()
    if name == "pcr_snr":
        assert run.summary["pcr_db"].dtype == float


@pytest.mark.parametrize("number", [1, 2])
def test_a_figure_shows_the_summary_and_is_the_users_to_restyle(root, number):
    run = hybridris.load_run(str(root / f"tests/report/run_format_{number}"))
    method = run.config["methods"][0]
    levels = run.summary.query("method == @method")["nmse_db"].tolist()
    run.summary["nmse_db"] = 0
    (axes,) = run.figure(y="nmse").axes
    assert axes.lines[0].get_label() == run.config["method"][method]["label"]
    assert axes.lines[0].get_ydata().tolist() == levels
    axes.set_xlabel(r"$\nothing$")
    with pytest.raises(ValueError, match="nothing"):  # so it was read as mathematics
        axes.figure.savefig(io.BytesIO())


def test_a_figure_is_found_by_its_short_or_full_name(reference_of):
    run = hybridris.load_run(reference_of("ula_snr"))
    for name in ("beyond", "ula_snr_beyond"):
        assert "Gridless" in [line.get_label() for line in run.figure(name).axes[0].lines]


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("storage", {"name": "main"}, "'main'"),
        ("storage", {"y": "rate"}, r"no methods, so plot\.y does not apply"),
        ("pcr_snr", {"colour": "red"}, "'colour'"),
        ("pcr_snr", {"x": "pilots"}, "'pilots'"),
    ],
)
def test_a_figure_that_the_run_cannot_give_is_refused(reference_of, name, keys, cause):
    with pytest.raises(ValueError, match=cause):
        hybridris.load_run(reference_of(name)).figure(**keys)
