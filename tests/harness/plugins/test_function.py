from pathlib import Path


def test_a_crash_on_import_is_refused(cli, tiny):
    Path("mine.py").write_text("import os\nos._exit(3)\n")
    cli("run", *tiny, "methods=[mine]", "method.mine._target_=mine.estimate").refused("mine.py", "status 3")
