import psutil
import pytest

from hybridris.machine import find_shared_limit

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
    limit = find_shared_limit(tmp_path)
    assert limit.size == (expected or psutil.virtual_memory().total)
    assert ("cgroup" if expected else "this machine") in limit.name
