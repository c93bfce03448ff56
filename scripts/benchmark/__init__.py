"""This package holds the benchmarks of `make bench`. Each module but ``dense`` makes one table of the docs."""
