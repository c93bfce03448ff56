"""Time each method beside its dense twin, the first release beside this, gridless further, and whole runs."""

import argparse

from hybridris.checks import InputError
from hybridris.files.paths import user_path
from hybridris.harness.folder import cpu_name
from hybridris.report.tables import markdown
from scripts.benchmark.joint import joint_table
from scripts.benchmark.real_links import real_links_table
from scripts.benchmark.release import release_table
from scripts.benchmark.scaling import scaling_table
from scripts.benchmark.speed import speed_table

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10, choices=range(1, 101), metavar="N")
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 21), metavar="N", help="of each ratio")
    parser.add_argument("--only", choices=["speed", "release", "real_links", "joint", "scaling"])
    parser.add_argument("--channels", type=user_path, nargs="+", default=[], help="channel files to time as real links")
    arguments = parser.parse_args()
    tables = {
        "speed": lambda: speed_table(arguments.trials, arguments.rounds),
        "release": lambda: release_table(-(-arguments.trials // arguments.rounds), arguments.rounds),
        "real_links": lambda: real_links_table(arguments.trials, arguments.channels),
        "joint": lambda: joint_table(arguments.trials),
        "scaling": scaling_table,
    }
    print(f"On {cpu_name()}\n", flush=True)
    try:
        for name in [arguments.only] if arguments.only else tables:
            print(markdown(tables[name]()), flush=True)
    except InputError as error:
        parser.error(str(error))
