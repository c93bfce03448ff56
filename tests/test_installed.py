import subprocess
import sys
import sysconfig
from pathlib import Path

import hybridris


def test_the_wheel_works_outside_the_checkout(root, tmp_path, tiny):
    def run(*words):
        return subprocess.run(words, cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", root)
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    run(*pip, "--python", "env/bin/python", "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    # The pinned libraries are borrowed. A folder added this way has its .pth files ignored, so the checkout is not.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert Path(run("env/bin/python", "-c", "import hybridris; print(hybridris.__file__)").strip()).is_relative_to(
        packages
    )

    command = "env/bin/hybridris"
    assert run(command, "--version").split() == ["hybridris", hybridris.__version__]
    assert "ula_snr" in run(command, "list")
    assert "SI-VBL" in run(command, "run", "experiment=ray_traced", *tiny, "jobs=2")
    assert "SI-VBL" in run(command, "report", "results/ray_traced")
    run(command, "examples")
    assert "NMSE" in run(command, "estimate", "examples/street.mat")


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hybridris", "--help"], capture_output=True, text=True, check=True
    )
    assert "examples:" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "hydra", "matplotlib"))
