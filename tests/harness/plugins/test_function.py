"""A user's function that cannot be found, imported or called is refused before any work."""

import pytest

from hybridris.checks import InputError
from hybridris.harness.jobs import make_method_spec
from hybridris.harness.plugins.function import find_plugin


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("mine.py", "must be module.function or file.py:function"),
        ("missing.estimate", "missing is not in .* not installed"),
        ("json.py:estimate", "json is taken by another module. Rename"),
    ],
)
def test_a_wrong_target_is_refused(tmp_path, target, cause):
    (tmp_path / "json.py").touch()
    with pytest.raises(InputError, match=cause):
        find_plugin(target, [tmp_path])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import os\nos._exit(3)", "mine.py crashed while it was imported.*status 3"),
        ("1 / 0", "mine.py cannot be imported.*ZeroDivisionError"),
        ("def estimate(seen): ...", "method.mine cannot be called.*scale.*takes no options"),
    ],
)
def test_a_function_that_cannot_be_called_is_refused(tmp_path, source, cause):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        make_method_spec("mine", find_plugin("mine.estimate", [tmp_path]), {"scale": 1})
