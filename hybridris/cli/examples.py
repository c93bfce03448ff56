"""This module holds the command ``examples``, which copies the files that the README and the guides use."""

import shutil
from argparse import Namespace
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_SOURCE = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"  # or a checkout
_GENERATED = {"__pycache__", "results", ".ipynb_checkpoints"}


def copy_examples(_: Namespace) -> int:
    """Copy the examples into the folder examples. A file that is there already may be the user's, so it stays."""
    names = [path.relative_to(_SOURCE) for path in sorted(_SOURCE.rglob("*")) if path.is_file()]
    targets = {name: Path("examples", name) for name in names if _GENERATED.isdisjoint(name.parts)}
    missing = {name: target for name, target in targets.items() if not target.exists()}
    for name, target in missing.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(_SOURCE / name, target)
    kept = " The others were there already, and are unchanged." if missing != targets else ""
    print(f"Copied {len(missing)} of {len(targets)} example files to {Path('examples').absolute()}.{kept}")
    return 0
