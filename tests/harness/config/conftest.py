import numpy as np
import pytest

from hybridris.harness.config.compose import Library, compose
from hybridris.harness.config.plan import make_plan


@pytest.fixture(scope="session")
def own(tmp_path_factory):
    """Return a user's config folder, with a method that takes any option, an experiment and two channel files."""
    folder = tmp_path_factory.mktemp("own")
    for group in ("method", "experiment"):
        (folder / group).mkdir()
    (folder / "any_options.py").write_text("def f(observation, **options): ...\n")
    net = "{depth: 3, width: 8, sizes: [1, 2]}"
    (folder / "method/mine.yaml").write_text(f"_target_: any_options.f\nnet: {net}\ntable: {{1: a}}\n")
    (folder / "experiment/wide.yaml").write_text("methods: [mine]\nmethod: {mine: {net: {width: 9}}}\n")
    random = np.random.default_rng(0)
    np.savez(folder / "a.npz", G=random.normal(size=(4, 16)) + 1j, ris_shape=[4, 4], carrier_hz=28e9)
    np.savez(folder / "b.npz", G=random.normal(size=(6, 8)) + 1j)
    return folder


@pytest.fixture(scope="session")
def plan_for(own):
    """Return a function that makes the plan of some words, with the user's folder."""
    return lambda *words, primary=None: make_plan(compose(words, Library([own]), primary))
