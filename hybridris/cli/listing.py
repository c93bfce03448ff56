"""``hybridris list``."""

from argparse import Namespace

from hybridris.estimators.citations import CITATIONS
from hybridris.harness.config.library import GROUPS, Library


def listing(arguments: Namespace) -> int:
    library = Library(arguments.config_dir)
    width = max(len(name) for group in GROUPS for name in library.names(group))
    for group in GROUPS:
        print(f"{group.capitalize()}s")
        for name in library.names(group):
            print(f"  {name:{width}}  {library.describe(group, name)}".rstrip())
    print("Cite")
    for name, citation in CITATIONS.items():
        print(f"  {name:{width}}  {citation}")
    print("  A variant has its method's citation. Every method on a grid runs in the framework of the paper of si_vbl.")
    return 0
