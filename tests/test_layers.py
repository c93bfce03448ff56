"""Imports go one way through the layers that docs/development.md lists."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BASE = ["types", "checks", "machine"]
NUMERICAL = ["channel", "dictionary", "testbed", "estimators", "analysis"]
LAYERS = [*BASE, *NUMERICAL, "files", "harness", "report", "api", "cli"]


def list_imports(path):
    """Return the full name of all that a file imports, inside functions too."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which these tests cannot follow"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


@pytest.fixture(scope="module")
def imports():
    """The imports of each module, by its name inside the package, such as ``channel.paths``."""
    package = ROOT / "hybridris"
    return {
        ".".join(path.relative_to(package).with_suffix("").parts): list_imports(path) for path in package.rglob("*.py")
    }


def find_importers(imports, *prefixes):
    """Return the modules that import one of the ``prefixes``, or something inside it."""
    starts = tuple(f"{prefix}." for prefix in prefixes)
    return {module for module, names in imports.items() if any(f"{name}.".startswith(starts) for name in names)}


def find_layers(modules):
    return {module.partition(".")[0] for module in modules} - {"__init__", "__main__"}


def test_the_docs_list_every_layer_in_order(imports):
    assert find_layers(imports) == set(LAYERS)
    section = (ROOT / "docs/development.md").read_text(encoding="utf-8").split("## Layout")[1].split("\n#")[0]
    assert re.findall(r"^\| `(\w+)(?:\.py)?` \|", section, re.MULTILINE) == LAYERS


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(imports, layer):
    earlier = LAYERS[: LAYERS.index(layer)]
    assert not {
        module for module in find_importers(imports, f"hybridris.{layer}") if find_layers([module]) & {*earlier}
    }


def test_the_numerical_layers_need_no_library_for_configs_tables_plots_or_files(imports):
    heavy = find_importers(imports, "hydra", "omegaconf", "yaml", "pandas", "matplotlib", "h5py", "scipy.io")
    assert heavy
    assert not find_layers(heavy) & {*BASE, *NUMERICAL}


def test_an_estimator_cannot_reach_the_truth(imports):
    assert "estimators" not in find_layers(
        find_importers(imports, "hybridris.channel.realization", "hybridris.channel.scenario")
    )


def test_the_bounds_are_independent_of_gridless(imports):
    assert "analysis" not in find_layers(find_importers(imports, "hybridris.estimators.gridless"))


def test_the_package_does_not_need_the_scripts(imports):
    assert not find_importers(imports, "scripts", "tests")


def test_one_module_makes_all_private_calls_into_each_library(imports):
    hydra, omegaconf = "harness.config.hydra_internals", "harness.config.omegaconf_internals"
    assert find_importers(imports, "hydra") == {hydra}
    assert find_importers(imports, "joblib.externals") == {"harness.workers.loky_internals"}
    assert find_importers(imports, "omegaconf") == {hydra, omegaconf}
    # Hydra takes its configs as OmegaConf's objects, which the public class makes.
    assert {name for name in imports[hydra] if name.startswith("omegaconf")} == {"omegaconf.OmegaConf"}
