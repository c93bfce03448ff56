from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

from hybridris.checks import Count, Fraction, InputError, Positive, build, check_order, convert, make_unknown_error

# These are written out, so that the unrelated names below stay unknown when a scenario gains keys.
KEYS = ["carrier_hz", "pilots", "snr_db", "pcr_db", "users", "bs_paths", "bandwidth_hz", "own_training", "channels"]
NAMES = [*KEYS, "ls", "si_vbl", "gridless", "gridless_tracked"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("pilot", "pilots"),
        ("pylots", "pilots"),
        ("snr", "snr_db"),
        ("snr_bd", "snr_db"),
        ("si-vbl", "si_vbl"),
        ("gridles", "gridless"),
        ("SNR_dB", "snr_db"),
        ("LS", "ls"),
        ("bandwith", "bandwidth_hz"),
        ("gridles_traked", "gridless_tracked"),
    ],
)
def test_a_typing_slip_gets_a_suggestion(typed, meant):
    for prefix in ("", "scenario."):
        error = make_unknown_error("key", prefix + typed, [prefix + name for name in NAMES])
        assert f"Did you mean {prefix}{meant}?" in str(error)


@pytest.mark.parametrize("typed", ["adc_bits", "rf_chains", "training", "gain_db", "lr"])
def test_an_unrelated_name_gets_no_suggestion(typed):
    for prefix in ("", "scenario.", "method.my_long_method_name."):
        error = make_unknown_error("key", prefix + typed, [prefix + name for name in NAMES])
        assert "Did you mean" not in str(error)


def test_an_unknown_name_lists_the_choices():
    assert (
        str(make_unknown_error("method", "x", ["ls", "crb"]))
        == "'x' is not a known method. The valid choices are: ls, crb."
    )
    assert "none to choose from" in str(make_unknown_error("method", "x", []))


@pytest.mark.parametrize(
    ("value", "hint", "expected"),
    [
        (1e3, Count, 1000),
        (2**70 + 1, int, 2**70 + 1),
        ("28e9", Positive, 28e9),
        (5, str, "5"),
        (None, Count | None, None),
        (np.array([1, 2]), tuple[float, ...], (1.0, 2.0)),
        ({1: 2.0}, dict[str, int], {"1": 2}),
    ],
)
def test_a_value_gets_the_type_of_its_hint(value, hint, expected):
    assert repr(convert(value, hint, "x")) == repr(expected)


def test_every_typeset_minus_is_a_minus():
    assert {convert(f"{minus}1e{minus}3", float, "x") for minus in "−–‐‑‒—－"} == {-0.001}


@pytest.mark.parametrize(
    ("value", "hint", "cause"),
    [
        (0, Positive, "x must be above 0, not 0"),
        (2, Fraction, "at least 0 and at most 1"),
        (2.5, int, "whole number"),
        (True, int, "whole number"),
        ("inf", float, "finite number"),
        (1, bool, "true or false"),
        ([], str, "text"),
        (1, tuple[int, ...], "square brackets"),
        ([1], tuple[int, int], "2 values, not 1"),
        ([], dict[str, int], "mapping"),
        ("c", Literal["a", "b"], "value of x.*a, b"),
    ],
)
def test_a_wrong_value_is_refused(value, hint, cause):
    with pytest.raises(InputError, match=cause):
        convert(value, hint, "x")


def test_build_names_a_field_with_its_prefix():
    @dataclass
    class Options:
        depth: Count = 1

    assert build(Options, {"depth": 2.0}) == Options(2)
    with pytest.raises(InputError, match=r"net\.depth must be at least 1"):
        build(Options, {"depth": 0}, "net.")
    with pytest.raises(InputError, match=r"'net\.width' is not a known key"):
        build(Options, {"width": 1}, "net.")


def test_a_range_runs_from_low_to_high():
    check_order((1, 1), "x")
    for pair, strict in (((2, 1), False), ((1, 1), True)):
        with pytest.raises(InputError, match="from low to high"):
            check_order(pair, "x", strict=strict)
