"""Run the benchmarks, and print each result as a Markdown table."""

import argparse
import math

from hybridris.checks import InputError
from hybridris.files.paths import expand_user_path
from hybridris.harness.folder import read_cpu_name
from hybridris.report.tables import format_markdown
from scripts.benchmark.joint import make_joint_table
from scripts.benchmark.real_links import make_real_links_table
from scripts.benchmark.release import make_release_table
from scripts.benchmark.scaling import make_scaling_table
from scripts.benchmark.speed import make_speed_table


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    add = parser.add_argument
    add("--trials", type=int, default=10, choices=range(1, 101), metavar="N", help="Run N trials (default: 10).")
    add("--rounds", type=int, default=3, choices=range(1, 21), metavar="N", help="Run N rounds (default: 3).")
    add("--only", choices=["speed", "release", "real_links", "joint", "scaling"], help="Make only this table.")
    add(
        "--channels",
        type=expand_user_path,
        nargs="+",
        default=[],
        metavar="FILE",
        help="Add channel files to real_links.",
    )
    arguments = parser.parse_args()
    tables = {
        "speed": lambda: make_speed_table(arguments.trials, arguments.rounds),
        "release": lambda: make_release_table(math.ceil(arguments.trials / arguments.rounds), arguments.rounds),
        "real_links": lambda: make_real_links_table(arguments.trials, arguments.channels),
        "joint": lambda: make_joint_table(arguments.trials),
        "scaling": make_scaling_table,
    }
    print(f"On {read_cpu_name()}\n", flush=True)
    try:
        for name in [arguments.only] if arguments.only else tables:
            print(format_markdown(tables[name]()), flush=True)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
