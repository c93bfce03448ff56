"""``hybridris compare``."""

from argparse import Namespace

from hybridris.report.pairing import conclusion, pairing_table, pairings
from hybridris.report.results import load_run
from hybridris.report.tables import aligned


def compare(arguments: Namespace) -> int:
    run = load_run(arguments.folder)
    found = pairings(run, arguments.first, arguments.second)
    print(aligned(pairing_table(found)), *conclusion(run, found), sep="\n")
    return 0
