"""Make a new reference run small enough for git: drop its stores, round its trials, and give its PNGs a palette."""

import csv
import sys
from pathlib import Path

from PIL import Image

from hybridris.cli.main import main
from hybridris.harness.export import write_csv

# Significant digits in trials.csv. Four digits of an NMSE are exact to 0.002 dB.
_DIGITS = {"nmse": 4, "rate": 4, "perfect_rate": 4, "seconds": 3, "online_seconds": 3, "angle_error": 3}
_PNG_SCALE, _PNG_COLOURS = 0.8, 128


def round_trials(path: Path) -> None:
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    digits = {header.index(name): count for name, count in _DIGITS.items() if name in header}
    for row in rows:
        for column, count in digits.items():
            row[column] = row[column] and f"{float(row[column]):.{count}g}"
    write_csv(path, header, rows)


def shrink_picture(path: Path) -> None:
    with Image.open(path) as image:
        size = round(_PNG_SCALE * image.width), round(_PNG_SCALE * image.height)
        smaller = image.convert("RGB").resize(size, Image.Resampling.BOX)
    smaller.quantize(_PNG_COLOURS, Image.Quantize.MEDIANCUT).save(path, optimize=True)


def shrink_reference(folder: Path) -> None:
    for path in folder.rglob("trials.csv"):
        round_trials(path)
    for report in sorted(folder.rglob("REPORT.md")):  # so that each report is that of the rounded trials
        if status := main(["report", str(report.parent)]):
            sys.exit(status)
    for path in folder.rglob("*.png"):
        shrink_picture(path)
    for pattern in ("store.sqlite", ".lock", ".*.drawn"):
        for path in folder.rglob(pattern):
            path.unlink()


if __name__ == "__main__":
    shrink_reference(Path(sys.argv[1]))
