"""This module trains the learned methods of a plan whose trained form the store lacks."""

import logging
import warnings
from collections.abc import Callable

from joblib import Parallel, delayed

from hybridris.analysis.sample import Sample
from hybridris.channel.streams import LEARNING_SEED
from hybridris.harness.config.plan import Plan
from hybridris.harness.config.schema import format_point
from hybridris.harness.jobs import Job
from hybridris.harness.plugins.calls import Call
from hybridris.harness.plugins.learning import train
from hybridris.harness.plugins.watch import Reads
from hybridris.harness.sampling import make_setup_task
from hybridris.harness.store import Store
from hybridris.harness.workers.pool import RunOptions, call_plugin, complete_task, shut_down_pool
from hybridris.machine import find_usable_memory_bytes, require_memory

_COPIES = 3  # of the samples: the list, what ``fit`` usually makes of it, and the channels on their way there
log = logging.getLogger("hybridris")


def train_missing_methods(plan: Plan, store: Store) -> None:
    """Train on this machine, one method or point on each core, and store each result as soon as it is finished.

    The trials of an earlier training under the same key are deleted, since a training need not repeat exactly.
    """
    jobs = [(job.learning_key, job) for point in plan.points for job in point.jobs.values() if job.learning_key]
    store.register_jobs((key, job.key) for key, job in jobs)
    missing = {key: job for key, job in jobs if store.read_training_seconds(key) is None}
    if not missing:
        return
    largest = max(map(_count_bytes, missing.values()))
    require_memory(largest, "the samples to train on", "train_samples")
    workers = int(min(plan.workers, len(missing), find_usable_memory_bytes() // largest))
    log.info(
        "%s has %d %s to do first.", plan.settings.name, len(missing), "trainings" if len(missing) > 1 else "training"
    )
    options = RunOptions()
    parallel = Parallel(workers, backend="threading", return_as="generator_unordered", batch_size=1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # it warns of the tasks that an interrupt cancels
            for job, data, seconds, reads in parallel(delayed(_train)(job, options) for job in missing.values()):
                store.delete_trials(store.list_job_keys(str(job.learning_key)))
                store.add_trained(str(job.learning_key), seconds, data, reads)
                log.info("%s was trained%s in %.1f s.", job.spec.method, _describe_point(job), seconds)
    finally:
        shut_down_pool(options)


def _count_bytes(job: Job) -> float:
    """Predict the memory of a job's samples, from Y, G and Γ of the largest."""
    assert job.spec.learning is not None
    sizes = []
    for setup, _ in job.learning_setups:
        scenario = setup.scenario
        parts = scenario.served_users * scenario.band_size if job.spec.whole or not scenario.has_paths else 1
        elements = scenario.surface.elements
        sizes.append(16 * (parts * scenario.bs_size * (elements + scenario.pilots) + elements * scenario.pilots))
    return _COPIES * job.spec.learning.keys.train_samples * max(sizes)


def _describe_point(job: Job) -> str:
    (_, values), *others = job.learning_setups
    place = " for the whole sweep" if others else format_point(values)
    return place + (" with the keys of its train_on" if job.spec.learning and job.spec.learning.keys.train_on else "")


def _train(job: Job, options: RunOptions) -> tuple[Job, bytes, float, Reads]:
    """Train a job's method in a new process. Sample i is trial i of the reserved seed, at the job's setups in turn."""
    spec, learning = job.spec, job.spec.learning
    assert learning is not None
    makers: list[Callable[[], Sample]] = []
    reads: Reads = {}
    for index in range(learning.keys.train_samples):
        setup, values = job.learning_setups[index % len(job.learning_setups)]
        task, own_reads, _ = complete_task(make_setup_task(setup, LEARNING_SEED, index, values), options)
        makers.append(task.make_sample)
        reads |= own_reads
    stages = {"constructor": learning.constructor_options, "fit": learning.fit_options}
    call = Call(f"The method {spec.method}", learning.plugin, stages, spec.declared)
    where = f"in its training{_describe_point(job)}"
    (data, seconds), own_reads = call_plugin(call, train, (makers, spec.whole), where, options, once=True)
    return job, data, seconds, reads | own_reads
