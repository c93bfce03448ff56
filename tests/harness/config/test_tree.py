"""These tests check that a config past one of the limits is refused."""

from pathlib import Path

import pytest


def tower(first, level, height=12):
    return f"a0: {first}\n" + "".join(f"a{n + 1}: {level.replace('@', str(n))}\n" for n in range(height))


FILES = {
    "deep": "a: " + "[" * 300 + "]" * 300,
    "deep_by_alias": "a: &a0 [1]\n" + "".join(f"b{n}: &a{n + 1} [*a{n}]\n" for n in range(99)),
    "aliases": "a: &a0 [" + "1," * 999 + "]\n" + "".join(f"b{n}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
    "merges": "a: &a0 {x: [" + "1," * 999 + "]}\nb: {<<: [" + "*a0," * 999 + "]}",
    "recursive": "a: &a {<<: *a}",
    "large": "#" * 8_000_001,
}


@pytest.mark.parametrize(
    "words",
    [
        "run trials=3e10",
        "simulate trials=3e10",
        "paper trials=3e10",
        "run sweep.snr_db=1:200 sweep.pilots=1:200 sweep.antennas=1:200 --cfg job",
        "run sweep.pilots=1:1000 trials=1e6",
        "run -m seed=range(0,1000000000)",
        "run -m seed=range(200) trials=range(1,200)",
        "run cases=" + "[" * 300 + "]" * 300,
        "run " + "a." * 300 + "a=1",
        "run name=" + "${" * 300 + "a" + "}" * 300,
        "run seed=${trials} trials=${seed}",
        "run seed=" + "1" * 5000,
    ],
    ids=lambda words: words[:40],
)
def test_words_past_a_limit(cli, words):
    cli(*words.split()).refused("limit of")


@pytest.mark.parametrize("name", FILES)
def test_a_file_past_a_limit_stops_only_what_reads_it(cli, name):
    for group in ("experiment", "method"):
        Path(group).mkdir()
        Path(group, "big.yaml").write_text(FILES[name])
        cli("run", "-cd", ".", f"{group}=big").refused("big.yaml", "limit of")
    assert cli("run", "-cd", ".", "methods=[p_omp]", "--cfg", "job").status == 0
    Path("config.yaml").write_text(FILES[name])
    Path("run.json").write_text('{"format": 1, "complete": true}')
    cli("report", ".").refused("config.yaml", "limit of")


@pytest.mark.parametrize(
    "text",
    [
        tower("text", "'" + "${.a@}" * 9 + "'"),
        tower(str([1] * 999), "[" + "'${..a@}'," * 9 + "]"),
        tower("text", "'" + "${oc.select:.a@}" * 9 + "'"),
        "a: ['${..a}']\n",
    ],
    ids=["text", "lists", "resolver", "parent"],
)
def test_interpolations_past_a_limit(cli, text):
    Path("config.yaml").write_text("plot:\n" + "".join(f"  {line}\n" for line in text.splitlines()))
    cli("run", "-cp", ".").refused("limit of")


def test_a_file_that_includes_itself(cli):
    Path("experiment").mkdir()
    Path("experiment/loop.yaml").write_text("defaults: [loop]\n")
    cli("run", "-cd", ".", "experiment=loop").refused("limit of")


def test_a_million_trials_are_allowed(cli):
    assert cli("run", "trials=1000000", "--cfg", "job").status == 0
