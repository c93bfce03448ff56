import re

import numpy as np
import pytest
from scipy.io import savemat

import hybridris

from .samples import GEOMETRY, observed


@pytest.fixture
def estimated(cli):
    def run(variables, *words):
        savemat("in.mat", variables)
        result = cli("estimate", "in.mat", "--out", "out.npz", *words)
        assert result.status == 0, result.err
        result.channel = np.load("out.npz")["G_hat"]
        result.errors = [float(value) for value in re.findall(r"NMSE: (\S+) dB", result.out)]
        return result

    return run


@pytest.fixture(scope="module")
def clean():
    data = observed()
    return data, hybridris.estimate(data["Y"], data["Gamma"], **GEOMETRY).channel
