"""These tests compare our composition and interpolation with Hydra's own, to catch a change in its private parts."""

from pathlib import Path

import pytest
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from omegaconf import OmegaConf

from hybridris.harness.config.compose import Library, compose
from hybridris.harness.config.interpolation import Resolver
from hybridris.harness.config.tree import copy_plain

FILES = {
    "config": "defaults: [_self_, {scenario: near}, {experiment: child}]\nname: n\nseed: 3\nmethods: [a]\n",
    "scenario/near": "pilots: 8\ndistance_m: [1, 2]\n",
    "scenario/far": "defaults: [near, _self_]\ndistance_m: [5e1, 1_00]\nbs_paths: ${.pilots}\n",
    "experiment/parent": r"""# @package _global_
method:
  a: &first
    net: {depth: 2, sizes: [1, 2], name: "d${.depth}-${seed}"}
    scalars: [yes, off, ~, 010, 0x1f, 1e3, 1., -.5, .inf, 2026-01-01, "1", 1.2.3]
    late: ???
  b:
    <<: *first
    net: ${method.a.net}
    through: ${.net.sizes[1]}
    nested: ${scenario.${.key}}
    key: pilots
    escaped: '\${seed} \\${seed}'
    missing: ${oc.select:nothing,5}
    decoded: ${oc.decode:'[1, ${seed}]'}
    unset: ${oc.env:HYBRIDRIS_UNSET,none}
""",
    "experiment/child": "# @package _global_\ndefaults: [parent, {override /scenario: far}, _self_]\n"
    "method: {a: {net: {sizes: [3, 4, 5]}, late: 1}, b: {late: 2}}\n",
}


@pytest.mark.parametrize(
    "words",
    [
        "",
        "scenario=near method.a.net.depth=5 method.a.net.sizes.0=9",
        "++method.a.net={width:7} ~method.a.scalars seed=1e1",
        "method.b.key=distance_m +method.b.text='1,2' method.a.late=null",
    ],
)
def test_the_config_is_what_hydra_makes_of_it(tmp_path, words):
    for name, text in FILES.items():
        path = Path(tmp_path, f"{name}.yaml")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    with initialize_config_dir(str(tmp_path), version_base="1.3"):
        theirs = OmegaConf.to_container(hydra_compose("config", words.split()), resolve=True)
    resolver = Resolver(compose(words.split(), Library([tmp_path]), tmp_path / "config.yaml").tree)
    assert {key: copy_plain(resolver.resolve((key,))) for key in theirs} == theirs
