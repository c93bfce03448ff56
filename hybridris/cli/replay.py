"""``hybridris replay``."""

import faulthandler
import sys
import traceback
from argparse import Namespace

from hybridris.analysis.nmse import decibels
from hybridris.checks import InputError, Natural, convert
from hybridris.estimators.shared import SharedWork
from hybridris.harness.config.library import Library
from hybridris.harness.draws import task_of
from hybridris.harness.repeat import point_of, stored_plan
from hybridris.harness.trial import measure
from hybridris.machine import one_thread


def replay(arguments: Namespace) -> int:
    plan = stored_plan(arguments.folder, Library(arguments.config_dir), arguments.method)
    point = point_of(plan, arguments.point, "--point")
    if arguments.method not in point.cells:
        raise InputError(f"{arguments.method} does not run at point {arguments.point}")
    if arguments.method not in point.computed:
        raise InputError(f"{arguments.method} was scored from a file of estimates, so there is nothing to replay")
    task = task_of(plan, point, convert(arguments.trial, Natural, "--trial"), {})
    print(f"{arguments.method} at {point.values}, seed {task.seed}, trial {task.trial}", flush=True)
    if sys.__stderr__ is not None and not faulthandler.is_enabled():
        faulthandler.enable(sys.__stderr__)  # so that a crash, too, shows its line
    with one_thread():
        block = task.draw()
        try:
            outcome = measure(point.cells[arguments.method].recipe, task, block, SharedWork())
        except (Exception, SystemExit):
            traceback.print_exc()
            return 1
    print(f"NMSE {decibels(outcome.nmse):.4f} dB")
    return 0
