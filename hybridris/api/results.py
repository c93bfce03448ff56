"""A finished run, as DataFrames and matplotlib figures."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hybridris.api.arguments import Folder, Function, folder_of, method_of
from hybridris.api.global_state import plain_errors
from hybridris.api.samples import Sample, sample_of
from hybridris.checks import Natural, convert, unknown
from hybridris.harness.config.compose import Library
from hybridris.harness.config.plan import Plan
from hybridris.harness.sampling import point_of, stored_plan
from hybridris.report import results
from hybridris.report.comparison import pairings
from hybridris.report.draw import figures_of, tables_of
from hybridris.report.frames import pairing_frame, summary_frame, trials_frame
from hybridris.report.quantities import with_plot
from hybridris.report.tables import aligned, html


class Results:
    """What ``run`` and ``load_run`` return. It is read at once, so a later run in the same folder leaves it as it is.

    Attributes
    ----------
    summary, trials
        DataFrames with the columns of ``summary.csv`` and ``trials.csv``.
    folder
        Where the run is stored.
    config
        As in its ``config.yaml``.
    """

    def __init__(self, run: results.Run, plan: Plan | None = None, passed: dict[str, Function] | None = None) -> None:
        self._run, self._plan = replace(run, folder=run.folder.absolute()), plan
        self._shown_folder, self._passed = run.folder, passed or {}
        self.folder: Path = self._run.folder
        self.config: dict[str, Any] = deepcopy(run.config)
        with results.undamaged(run):
            self.summary: pd.DataFrame = summary_frame(self._run)
            self.trials: pd.DataFrame = trials_frame(self._run)

    def figures(self, **plot: Any) -> dict[str, Figure]:
        """Each figure anew, by the name of its file. ``x``, ``y`` and ``coherence_symbols`` are as under ``plot``."""
        return figures_of(with_plot(self._run, plot))

    @plain_errors
    def figure(self, name: str | None = None, **plot: Any) -> Figure:
        """The main figure, or the one whose file's name ends in ``name``, such as ``"beyond"``."""
        figures = self.figures(**plot)
        short = {key.removeprefix(f"{self._run.name}_"): figure for key, figure in figures.items()}
        if name is None:
            return next(iter(figures.values()))
        if name not in figures | short:
            raise unknown("figure", name, short)
        return (short | figures)[name]

    @plain_errors
    def compare(self, first: str | Function, second: str | Function) -> pd.DataFrame:
        """One row for each point: ``first`` minus ``second`` in dB on the same trials, with a verdict."""
        names = (method_of(one, self._passed) for one in (first, second))
        return pairing_frame(self._run, pairings(self._run, *names))

    def sample(self, trial: int = 0, point: int = 0) -> Sample:
        """What the methods were given in one trial, with its truth. Both count from 0."""
        plan = self._plan or stored_plan(self.folder, Library())
        return sample_of(plan, point_of(plan, convert(point, int, "point"), "point"), convert(trial, Natural, "trial"))

    def __repr__(self) -> str:
        return "\n".join([*map(aligned, tables_of(self._run)), self._whereabouts])

    def _repr_html_(self) -> str:
        return html(tables_of(self._run), self._whereabouts)

    @property
    def _whereabouts(self) -> str:
        return f"Results and figures: {self._shown_folder}"


@plain_errors
def load_run(folder: Folder) -> Results:
    """Open the folder of a finished run, whichever version or command made it."""
    return Results(results.load_run(folder_of(folder, "folder")))


@plain_errors
def compare(run: Results | Folder, first: str | Function, second: str | Function) -> pd.DataFrame:
    """``Results.compare``, of a run or its folder."""
    return (run if isinstance(run, Results) else load_run(run)).compare(first, second)
