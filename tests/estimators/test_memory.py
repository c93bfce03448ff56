import sys

import psutil
import pytest

from hybridris import machine
from hybridris.checks import InputError
from hybridris.estimators.memory import check_memory
from hybridris.machine import Limit, find_usable_memory_bytes


@pytest.fixture
def _job(monkeypatch):
    for module in ("hybridris.machine", "hybridris.estimators.memory"):
        monkeypatch.setattr(f"{module}.find_shared_limit", lambda: Limit(8e9, "the job"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("flag", "kind", "used"), [("-v", "RLIMIT_AS", "vms"), ("-d", "RLIMIT_DATA", "data")])
@pytest.mark.usefixtures("_job")
def test_each_worker_has_what_is_left_under_ulimit(monkeypatch, flag, kind, used):
    import resource

    size = getattr(psutil.Process().memory_info(), used) + 10**9
    limits = {getattr(resource, kind): size}
    monkeypatch.setattr(resource, "getrlimit", lambda one: (limits.get(one, resource.RLIM_INFINITY), -1))
    assert find_usable_memory_bytes() == pytest.approx(1e9, rel=0.02)
    check_memory({"pilots": 0.9e9}, "m", workers=8)
    with pytest.raises(InputError, match=rf"ulimit {flag} {size // 1024}.* 1\.0 GB.* pilots"):
        check_memory({"pilots": 1.1e9}, "m")
    with pytest.raises(InputError, match=r"8\.1 GB.* on 9 workers.* the job .* jobs"):
        check_memory({"pilots": 0.9e9}, "m", workers=9)


@pytest.mark.usefixtures("_job")
def test_a_caller_s_own_limit_is_named(monkeypatch):
    monkeypatch.setattr(machine, "_find_process_limits", list)
    check_memory({"pilots": 1e9}, "m", 4, limit=Limit(1e9, "worker 3"))
    with pytest.raises(InputError, match=r"1\.020 GB.* worker 3 .*1\.000 GB.* pilots"):
        check_memory({"pilots": 1e9, "antennas": 2e7}, "m", limit=Limit(1e9, "worker 3"))
