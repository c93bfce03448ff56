"""The keys of a method are checked before any work."""

import pytest

from hybridris.checks import InputError
from hybridris.harness.jobs import find_estimator, make_method_spec


def test_a_method_must_say_what_to_run():
    with pytest.raises(InputError, match=r"method\.mine does not say what to run\. Give it _target_"):
        find_estimator("mine", {"label": "Mine"}, [])


@pytest.mark.parametrize("key", ["kappa", "earlier_blocks"])
def test_a_reference_takes_no_options(key):
    with pytest.raises(InputError, match=f"takes no options. Remove {key}"):
        make_method_spec("crb", "crb", {"estimator": "crb", key: 1})
