"""Redraw the figures of stored runs: python scripts/figures.py [DIR] [--out DIR]. DIR defaults to the reference run."""

import sys

from hybridris.cli.main import main

if __name__ == "__main__":
    words = sys.argv[1:]
    folder = [] if words and not words[0].startswith("-") else ["results/reference"]
    sys.exit(main(["report", "--only=figures", *folder, *words]))
