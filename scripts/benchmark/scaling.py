"""This benchmark measures the time and memory of whole runs, as the workers, trials and elements grow."""

import subprocess
import sys
import time
from contextlib import suppress
from tempfile import TemporaryDirectory

import psutil

from hybridris.report.tables import Table

_SMALL = ("experiment=ula_snr", "sweep.snr_db=[5]", "methods=[si_vbl,p_omp,gridless]", "jobs=2")
_ALL = ("experiment=ula_snr", "trials=100")
# A case whose name starts with "The same" is compared with the last one whose name does not.
CASES = {
    "ULA sweep, every method, 100 trials, 1 worker": (*_ALL, "jobs=1"),
    "The same, 2 workers": (*_ALL, "jobs=2"),
    "Three methods, 100 trials, 256 elements": (*_SMALL, "trials=100"),
    "The same, 1000 trials": (*_SMALL, "trials=1000"),
    "The same, 100 trials, 2560 elements, users at 500 to 1000 m": (
        *_SMALL,
        *("trials=100", "scenario.ris_shape=[2560,1]", "scenario.distance_m=[500,1000]"),
    ),
    "The same, 100 trials, 2560 elements, users at 50 to 100 m": (
        *_SMALL,
        *("trials=100", "scenario.ris_shape=[2560,1]", "scenario.distance_m=[50,100]"),
    ),
    "UPA, every method, 4 trials at each pilot length": ("experiment=upa_pilots", "trials=4", "jobs=2"),
}


def _measure_run(overrides: tuple[str, ...]) -> tuple[float, int, int]:
    """Run `hybridris run`. Return its seconds, and the peak resident bytes of the runner and of its largest worker."""
    peaks: dict[int, int] = {}
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "hybridris", "run", *overrides]
        runner = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        family, polls = [runner], 0
        while runner.poll() is None:
            polls += 1
            with suppress(psutil.Error):  # A worker may end at any moment.
                if polls % 20 == 0:  # Listing the workers is slow, so it is done about once a second.
                    family = [runner, *runner.children()]
                for process in family:
                    peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
            time.sleep(0.05)
    if runner.returncode:
        raise RuntimeError(f"The command `hybridris run {' '.join(overrides)}` failed. Run it alone to see why.")
    return time.perf_counter() - start, peaks.pop(runner.pid), max(peaks.values(), default=0)


def make_scaling_table() -> Table:
    rows, base = [], 1.0
    for case, overrides in CASES.items():
        seconds, runner, worker = _measure_run(overrides)
        if case.startswith("The same"):
            ratio = f"{seconds / base:.2f}"
        else:
            base, ratio = seconds, ""
        rows.append([case, f"{seconds:.1f}", ratio, f"{runner / 1e6:.0f}", f"{worker / 1e6:.0f}" if worker else ""])
    caption = (
        "Wall time of hybridris run, start-up and figures included, and resident memory sampled every 50 ms. At 500 m "
        "the large surface keeps 6 rings, so its dictionary is 10 times as large; at 50 m it is 85 times."
    )
    return Table("scaling", caption, ["Run", "Seconds", "Times the first", "Runner MB", "Worker MB"], rows)
