import yaml

import hybridris
from hybridris.estimators.registry import METHODS


def test_every_method_but_least_squares_is_listed_with_its_citation(cli):
    cited = dict(line.split(maxsplit=1) for line in cli("list").out.partition("Cite\n")[2].splitlines()[:-1])
    assert set(cited) == set(METHODS) - {"ls"}
    assert "Tipping" in cited["a_sbl"]


def test_the_citation_file_has_the_version(root):
    assert yaml.safe_load((root / "CITATION.cff").read_text())["version"] == hybridris.__version__
