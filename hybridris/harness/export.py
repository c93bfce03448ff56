"""From the store to trials.csv, summary.csv and summary.mat, one cell at a time."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.intervals import mean_db
from hybridris.files.writing import as_text, replacing, write_arrays
from hybridris.harness.config.plan import Plan
from hybridris.harness.config.schema import text_of
from hybridris.harness.store import Store
from hybridris.harness.trial import Outcome

SUMMARY = ("trials", "nmse_db", "ci_low_db", "ci_high_db", "seconds", "online_seconds", "failed", "unconverged")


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
                labels, values = [cell_text(name), *map(cell_text, point.values.values())], []
                for trial, one in store.outcomes(point.cells[name].key, settings.trials):
                    values.append((one.nmse, one.seconds, one.online_seconds, bool(one.error), not one.converged))
                    times = (_brief(one.seconds), _brief(one.online_seconds))
                    counts = (one.iterations, one.converged, one.warnings)
                    yield [
                        *labels,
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

    write_csv(folder / "trials.csv", ["method", *settings.sweep, "trial", *Outcome._fields], trial_rows())
    header = ["method", *settings.sweep, *SUMMARY]
    write_csv(folder / "summary.csv", header, summary)
    write_arrays(
        folder / "summary.mat",
        {_matlab_name(key): _column(column) for key, *column in zip(header, *summary, strict=True)},
    )


def _matlab_name(key: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", key))[:63]


def _column(values: list[Any]) -> np.ndarray:
    """Numbers where every entry is one, and otherwise a cell array of text."""
    try:
        return np.array(["nan" if value == "none" else value for value in values], dtype=float)[:, None]
    except ValueError:
        return np.array(values, dtype=object)[:, None]
