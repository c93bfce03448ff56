"""Time each method beside its dense twin, then whole runs as they grow."""

import argparse

from hybridris.benchmark.scaling import scaling_table
from hybridris.benchmark.speed import speed_table
from hybridris.harness.folder import cpu_name
from hybridris.report.tables import markdown

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10, choices=range(1, 101), metavar="N")
    parser.add_argument("--only", choices=["speed", "scaling"])
    arguments = parser.parse_args()
    print(f"On {cpu_name()}\n", flush=True)
    if arguments.only != "scaling":
        print(markdown(speed_table(arguments.trials)), flush=True)
    if arguments.only != "speed":
        print(markdown(scaling_table()))
