"""``hybridris run``, ``paper`` and ``beyond``.

Running and drawing take over a second to import, so that waits until the config has been accepted.

``hybridris list``.
"""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hybridris.checks import InputError
from hybridris.estimators.citations import CITATIONS
from hybridris.files.paths import user_path
from hybridris.harness.config.compose import GROUPS, Library, compose, dump_yaml, expand
from hybridris.harness.config.plan import Plan, make_plans
from hybridris.harness.config.schema import BEYOND_EXPERIMENTS, PAPER_EXPERIMENTS
from hybridris.harness.folder import check_unprotected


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


if TYPE_CHECKING:
    from hybridris.api.running import Finished

_PROMISED = ("tracking", "ray_traced")  # no claim needs them, but scripts may expect them of `hybridris paper`


def run(arguments: Namespace) -> int:
    library, primary = Library(arguments.config_dir), None
    if arguments.config_path or arguments.config_name:
        name = (arguments.config_name or "config").removesuffix(".yaml")
        primary = (arguments.config_path or next(iter(arguments.config_dir), Path())) / user_path(f"{name}.yaml")
    sweeps = expand(arguments.overrides) if arguments.multirun else [arguments.overrides]
    plans = make_plans(compose(words, library, primary) for words in sweeps)
    if arguments.cfg:
        print("---\n".join(dump_yaml(plan.config) for plan in plans), end="")
        return 0
    if len(plans) > 1:
        plans = [
            _into(plan, Path(plan.settings.out or "results/multirun", str(index))) for index, plan in enumerate(plans)
        ]
    return int(sum(len(done.failures) for done in _execute(plans)) > 0)


def paper(arguments: Namespace) -> int:
    return _report_on(PAPER_EXPERIMENTS + _PROMISED * (not arguments.claims_only), arguments)


def beyond(arguments: Namespace) -> int:
    return _report_on(BEYOND_EXPERIMENTS, arguments)


def _report_on(experiments: Sequence[str], arguments: Namespace) -> int:
    library = Library(arguments.config_dir)
    for word in arguments.overrides:
        if word.lstrip("+").startswith(("experiment=", "name=")):
            raise InputError(
                f"{arguments.command} runs each experiment under its own name: use hybridris run for {word}"
            )
    runs = ([f"experiment={name}", *arguments.overrides] for name in experiments)
    plans = make_plans(compose(words, library, spare_studies=True) for words in runs)
    out = Path(plans[0].settings.out or f"results/{arguments.command}")
    plans = [_into(plan, out / plan.settings.name) for plan in plans]
    check_unprotected(out)

    from hybridris.report.document import write_report
    from hybridris.report.draw import report_files

    finished = list(_execute(plans, report_files(out)))
    print(f"Report: {write_report([(done.run, done.drawn) for done in finished], out)}")
    return int(any(done.failures for done in finished))


def _into(plan: Plan, folder: Path) -> Plan:
    return replace(plan, settings=replace(plan.settings, out=str(folder)))


def _execute(plans: list[Plan], beside: Sequence[Path] = ()) -> "Iterator[Finished]":
    from hybridris.api.running import execute
    from hybridris.report.tables import aligned

    for done in execute(plans, sys.stderr if sys.stderr.isatty() else None, beside):
        print(*map(aligned, done.drawn.tables), f"Results and figures: {done.run.folder}\n", sep="\n", flush=True)
        done.say_failures()
        yield done
