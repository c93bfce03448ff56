import sys

import psutil
import pytest

from hybridris import machine
from hybridris.checks import InputError
from hybridris.estimators.memory import check_memory
from hybridris.machine import Limit, memory_bytes, shared_limit

V2 = "30 23 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,memory_recursiveprot\n"
V1 = "36 32 0:33 {} /my\\040groups rw - cgroup cgroup rw,cpu,memory\n33 32 0:30 / /cpu rw - cgroup cgroup rw,cpuset\n"
TOP, UNLIMITED = "sys/fs/cgroup", 9223372036854771712


@pytest.mark.parametrize(
    ("mounts", "groups", "files", "expected"),
    [
        (
            V2.format("/"),
            "0::/slurm/job_1/step_0\n",
            {
                f"{TOP}/slurm/job_1/step_0/memory.max": "max",
                f"{TOP}/slurm/job_1/memory.max": 2000,
                f"{TOP}/slurm/memory.max": 3000,
                f"{TOP}/slurm/job_2/memory.max": 1,
            },
            2000,
        ),
        (
            V1.format("/"),
            "5:cpuset:/other\n4:cpu,memory:/job:1/step\n0::/\n",
            {
                "my groups/job:1/step/memory.limit_in_bytes": UNLIMITED,
                "my groups/job:1/memory.limit_in_bytes": 2000,
                "my groups/other/memory.limit_in_bytes": 1,
            },
            2000,
        ),
        (V1.format("/docker/a"), "4:memory:/docker/a/b\n", {"my groups/b/memory.limit_in_bytes": 2000}, 2000),
        (V1.format("/docker/a"), "4:memory:/elsewhere\n", {"my groups/memory.limit_in_bytes": 1}, None),
        (V1.format("/"), "4:memory:/\n", {"my groups/memory.stat": "rss 1\nhierarchical_memory_limit 2000"}, 2000),
        (V2.format("/"), "0::/not/visible\n", {f"{TOP}/memory.max": 2000}, 2000),
        (V2.format("/"), "0::/../a\n", {f"{TOP}/memory.max": 2000, "sys/fs/a/memory.max": 1}, 2000),
        (V2.format("/"), "0::/\n", {f"{TOP}/memory.max": "max"}, None),
        ("", "", {f"{TOP}/memory/memory.limit_in_bytes": 2000}, 2000),
        ("nonsense", "nonsense", {}, None),
    ],
)
def test_the_lowest_limit_above_the_process_s_cgroup_holds(tmp_path, mounts, groups, files, expected):
    for name, text in (files | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    limit = shared_limit(tmp_path)
    assert limit.size == (expected or psutil.virtual_memory().total)
    assert ("cgroup" if expected else "this machine") in limit.name


@pytest.fixture
def _job(monkeypatch):
    for module in ("hybridris.machine", "hybridris.estimators.memory"):
        monkeypatch.setattr(f"{module}.shared_limit", lambda: Limit(8e9, "the job"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("flag", "kind", "used"), [("-v", "RLIMIT_AS", "vms"), ("-d", "RLIMIT_DATA", "data")])
@pytest.mark.usefixtures("_job")
def test_each_worker_has_what_is_left_under_ulimit(monkeypatch, flag, kind, used):
    import resource

    size = getattr(psutil.Process().memory_info(), used) + 10**9
    limits = {getattr(resource, kind): size}
    monkeypatch.setattr(resource, "getrlimit", lambda one: (limits.get(one, resource.RLIM_INFINITY), -1))
    assert memory_bytes() == pytest.approx(1e9, rel=0.02)
    check_memory({"pilots": 0.9e9}, "m", workers=8)
    with pytest.raises(InputError, match=f"ulimit {flag} {size // 1024} has 1.0 GB; lower pilots"):
        check_memory({"pilots": 1.1e9}, "m")
    with pytest.raises(InputError, match=r"on 9 workers needs about 8.1 GB of memory, and the job has .* lower jobs"):
        check_memory({"pilots": 0.9e9}, "m", workers=9)


@pytest.mark.usefixtures("_job")
def test_a_caller_s_own_limit_is_named(monkeypatch):
    monkeypatch.setattr(machine, "_process_limits", list)
    check_memory({"pilots": 1e9}, "m", 4, limit=Limit(1e9, "worker 3"))
    with pytest.raises(InputError, match=r"needs about 1.020 GB of memory, and worker 3 has 1.000 GB; lower pilots"):
        check_memory({"pilots": 1e9, "antennas": 2e7}, "m", limit=Limit(1e9, "worker 3"))
