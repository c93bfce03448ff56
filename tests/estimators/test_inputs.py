import numpy as np
import pytest

import hybridris
from hybridris.checks import InputError
from hybridris.estimators.inputs import arrange_arrays

Y, GAMMA = np.ones((2, 3, 12, 14)), np.ones((2, 16, 14))  # U = 2, K = 3, M = 12, N = 16 and T = 14


def with_zeros(array, *place):
    array = array.copy()
    array[place] = 0
    return array


@pytest.mark.parametrize(
    ("received", "training", "cause"),
    [
        ([[1, 2], [3]], GAMMA[0], "Y must be a rectangular array"),
        ("text", GAMMA[0], "Y must hold numbers, but it holds text"),
        (np.full((12, 14), np.nan), GAMMA[0], r"Y holds NaN.*168 of 168"),
        (np.zeros((12, 14)), GAMMA[0], "Y is all zeros"),
        (Y[0, 0], np.zeros((0, 0)), "Gamma is empty"),
        (1.0, GAMMA[0], "Y is a scalar.*one matrix"),
        (np.ones((12, 15)), GAMMA[0], r"Gamma has 14 pilots.*\(M, 14\)"),
        (Y[0, 0], np.ones((15, 14)), r"ris_shape has 16 elements.*\(16, T\)"),
        (np.ones((14, 14)), GAMMA[0].T, "the square one may be transposed"),
        (Y, GAMMA, "needs frequencies_hz"),
        (with_zeros(np.ones((9, 12, 14)), slice(8)), GAMMA[0], "index 0, 1, 2, 3, 4, 5 and 2 more.*Leave those users"),
    ],
)
def test_faults_without_subcarriers_are_named(received, training, cause):
    with pytest.raises(InputError, match=cause):
        arrange_arrays(received, training, 16, None)


@pytest.mark.parametrize(
    ("received", "training", "cause"),
    [
        (Y[:, :1], GAMMA, r"frequencies_hz has length 3.*\(U, 3, M, 14\)\.$"),
        (Y[0, 0], GAMMA, r"\(K, M, T\).*K = 3"),
        (Y[0], GAMMA, "no axis of users.*same on all subcarriers"),
        (Y.transpose(2, 3, 1, 0), GAMMA[0], r"MATLAB.*transpose\(3, 2, 0, 1\)"),
        (Y.swapaxes(2, 3), GAMMA, "antennas come last"),
        (Y.swapaxes(0, 1), GAMMA[0], "subcarriers come first"),
        (Y, GAMMA.transpose(1, 2, 0), "MATLAB.*moveaxis"),
        (Y, GAMMA[[0, 1, 1]], "the 2 users of Y"),
        (with_zeros(Y, slice(None), 2), GAMMA, "all zeros on the subcarriers at index 2.*may have gaps"),
        (with_zeros(Y, 0, 2), GAMMA, "on its own subcarriers"),
        (Y, with_zeros(GAMMA, 1), "Gamma is all zeros for the users at index 1"),
    ],
)
def test_faults_with_subcarriers_are_named(received, training, cause):
    with pytest.raises(InputError, match=cause):
        arrange_arrays(received, training, 16, 3)


RNG = np.random.default_rng(0)
CHANNEL, PHASES = RNG.normal(size=(3, 4, 2)) @ [1, 1j], np.exp(2j * np.pi * RNG.random((4, 8)))
SETTINGS = {"carrier_hz": 28e9, "ris_shape": (4, 1), "method": "ls"}


def split(values):
    return np.stack([values.real, values.imag], axis=-1)


@pytest.mark.parametrize("channel", [CHANNEL, CHANNEL[0], np.stack([CHANNEL] * 3)], ids=["M", "one", "users"])
@pytest.mark.parametrize("training", [PHASES, split(PHASES)], ids=["complex", "parts"])
def test_a_last_axis_of_real_and_imaginary_parts_is_joined(channel, training):
    with pytest.warns(hybridris.EstimationWarning, match="real and the imaginary part"):
        result = hybridris.estimate(split(channel @ PHASES), training, **SETTINGS)
    np.testing.assert_allclose(result.channel, np.atleast_2d(channel), atol=1e-12)


def test_one_antenna_on_a_band_needs_no_axis():
    for received in (CHANNEL @ PHASES, (CHANNEL @ PHASES).T):
        result = hybridris.estimate(received, PHASES, frequencies_hz=[27.9e9, 28e9, 28.1e9], **SETTINGS)
        np.testing.assert_allclose(result.channel, CHANNEL[:, None], atol=1e-12)


class Tensor:
    """This refuses conversion until it is detached, as a PyTorch tensor that needs a gradient does."""

    def __init__(self, values, requires_grad=True):
        self.values, self.requires_grad = values, requires_grad
        self.cpu = self.resolve_conj = self.resolve_neg = lambda: self
        self.detach, self.is_floating_point = lambda: Tensor(values, False), lambda: False

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        return self.values


def test_tensors_that_need_a_gradient_are_taken():
    result = hybridris.estimate(list(map(Tensor, CHANNEL @ PHASES)), Tensor(PHASES), **SETTINGS)
    assert hybridris.nmse(Tensor(result.predict(Tensor(PHASES))), Tensor(CHANNEL @ PHASES)) < 1e-20
