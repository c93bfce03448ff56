"""From the store to trials.csv, summary.csv and summary.mat, one cell at a time."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.intervals import mean_db
from hybridris.files.for_matlab import EXACT_INTEGERS, valid_names
from hybridris.files.writing import as_text, replacing, write_arrays
from hybridris.harness.config.columns import SUMMARY, TRIALS
from hybridris.harness.config.plan import Plan
from hybridris.harness.config.schema import text_of
from hybridris.harness.store import Store


def cell_text(value: Any) -> str:
    return as_text(value) if isinstance(value, str) else text_of(value)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path, text=True) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(rows)


def _brief(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.4g}")


def export(plan: Plan, store: Store, folder: Path) -> None:
    settings, summary = plan.settings, []

    def trial_rows() -> Iterable[list[Any]]:
        for name in settings.methods:
            for point in (point for point in plan.points if name in point.cells):
                labels, values = [name, *point.values.values()], []
                for trial, one in store.outcomes(point.cells[name].key, settings.trials):
                    values.append((one.nmse, one.seconds, one.online_seconds, bool(one.error), not one.converged))
                    times = (_brief(one.seconds), _brief(one.online_seconds))
                    counts = (one.iterations, one.converged, one.warnings)
                    yield [
                        *map(cell_text, labels),
                        trial,
                        f"{one.nmse:.10g}",
                        *times,
                        *counts,
                        _brief(one.angle_error),
                        as_text(one.error),
                    ]
                errors, seconds, online, failed, unconverged = np.array(values).T
                mean = mean_db(errors)
                levels = [round(level, 4) for level in (mean.value, mean.low, mean.high)]
                times = (_brief(seconds.mean()), _brief(online.mean()))
                summary.append([*labels, len(errors), *levels, *times, int(failed.sum()), int(unconverged.sum())])

    write_csv(folder / "trials.csv", ["method", *settings.sweep, *TRIALS], trial_rows())
    header = ["method", *settings.sweep, *SUMMARY]
    labelled = 1 + len(settings.sweep)
    write_csv(folder / "summary.csv", header, ([*map(cell_text, row[:labelled]), *row[labelled:]] for row in summary))
    methods, *others = zip(*summary, strict=True)
    columns = [_texts(methods), *map(_column, others)]
    write_arrays(folder / "summary.mat", dict(zip(valid_names(header), columns, strict=True)))


def _column(values: Sequence[Any]) -> np.ndarray:
    """Numbers where a double holds every entry, and otherwise text."""
    if any(isinstance(value, int) and abs(value) > EXACT_INTEGERS for value in values):
        return _texts(values)
    try:
        return np.array(["nan" if value is None else text_of(value) for value in values], dtype=float)[:, None]
    except ValueError:
        return _texts(values)


def _texts(values: Sequence[Any]) -> np.ndarray:
    return np.array([text_of(value) for value in values], dtype=object)[:, None]
