"""These tests check the refusals. test_hydra_internals.py compares the resolved values with OmegaConf's."""

import pytest

from hybridris.checks import InputError
from hybridris.harness.config.interpolation import Resolver


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("${nothing}", "'nothing' does not exist"),
        ("${...a}", "in a does not exist"),
        ("${late}", "refers to late.*Give it a value"),
        ("${nothing:1}", "unknown type 'nothing'"),
        ("${oc.env:HYBRIDRIS_UNSET}", "in a failed.*HYBRIDRIS_UNSET"),
    ],
)
def test_an_interpolation_without_a_value(text, cause):
    with pytest.raises(InputError, match=cause):
        Resolver({"a": text, "late": "???"}).resolve(("a",))


def test_the_time_is_the_same_at_every_point():
    first, second = (Resolver({"a": "${now:%f}"}).resolve(("a",)) for _ in range(2))
    assert first == second
    assert first.isdigit()
