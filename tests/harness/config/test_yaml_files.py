"""These tests read configs in the encodings of users' editors, and numbers that were pasted from a paper."""

import codecs
import logging
from pathlib import Path

import pandas as pd
import pytest
import yaml

from hybridris.checks import InputError
from hybridris.harness.config.compose import dump_yaml, load_yaml
from hybridris.report import fonts


@pytest.fixture
def load(tmp_path):
    """Return a function that saves bytes as a file, and reads that as a config."""

    def save_and_load(raw):
        (tmp_path / "a.yaml").write_bytes(raw)
        return load_yaml(tmp_path / "a.yaml")

    return save_and_load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_saved_on_windows(load, encoding):
    assert load("label: Café\r\ncarrier_hz: 6e10\r\n".encode(encoding)) == {"label": "Café", "carrier_hz": 6e10}


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        pytest.param("GBK", "方法", id="Chinese"),
        pytest.param("GBK", "实时", id="valid UTF-8 by chance"),
        pytest.param("GBK", "omp北", id="two accents that are no usual pair"),
        pytest.param("Shift-JIS", "OMP得", id="a kanji that reads as quotes"),
        pytest.param("CP1250", "přesný", id="a letter in the wrong position"),
        pytest.param("CP1251", "в", id="a lone letter"),
        pytest.param("CP1251", "OMPй", id="a small letter after capitals"),
    ],
)
def test_another_code_page_is_refused_unless_it_is_declared(load, encoding, label):
    text = f"estimator: p_omp\r\nlabel: {label}\r\n"
    with pytest.raises(InputError, match=r"line 2.*Save the file as UTF-8.*# coding:"):
        load(text.encode(encoding))
    for actual in (encoding, "utf-8"):  # the coding line remains when the file is saved again
        assert load(f"# coding: {encoding}\r\n{text}".encode(actual))["label"] == label


@pytest.mark.parametrize(
    "labels",
    [
        pytest.param(["Café", "Größe", "modèle à 3 trajets", "Señal", "Estimação", "Støj"], id="letters"),
        pytest.param(["5 µs", "µ-law", "±5°", "10°×5°", "20 °C", "M × N", "O(N³)", "é ü µ ° ± – ×"], id="formulas"),
        pytest.param(["Müller–Lyer", "SI–VBL", "“fast” OMP", "Bayes’ rule", "OMP’s", "„Maß“"], id="punctuation"),
    ],
)
def test_cp1252_is_read_with_a_note(load, monkeypatch, labels):
    notes = []
    monkeypatch.setattr(logging.getLogger("hybridris"), "warning", lambda note, *_, **__: notes.append(note))
    for label in labels:
        assert load(f"label: {label}  # è così\n".encode("cp1252")) == {"label": label}
    assert ["Windows-1252" in note for note in notes] == [True] * len(labels)


@pytest.mark.parametrize(
    ("bom", "comment", "label"),
    [
        (b"", "表示".encode("cp932"), "plain"),
        (b"", b"caf\xe9", "Café # 1"),
        (b"", b"coding: \xff", "Қазақ ϵ σ̂"),
        (codecs.BOM_UTF8, "方法".encode("gbk"), "ʵʱ"),
    ],
)
def test_comments_may_hold_any_bytes(load, bom, comment, label):
    assert load(bom + b"# " + comment + f"\nlabel: '{label}'  # ".encode() + comment) == {"label": label}


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        ("label: Café\nunit: 5 ".encode() + b"\xb5s\n", r"line 2 \(byte 0xB5\)"),
        ("# Метод\nunit: 5 µs".encode("cp1251"), r"line 2 \(byte 0xB5\)"),  # the comment rules out cp1252
        ("a: 1\nb: 2".encode("utf-16")[:-1], "not valid UTF-16 at line 2"),
    ],
)
def test_a_stray_byte_in_a_value_is_refused_with_its_line(load, raw, cause):
    with pytest.raises(InputError, match=f"{cause}.*Save the file as UTF-8"):
        load(raw)


def test_an_unreadable_file_stops_only_the_runs_that_use_it(cli):
    for group in ("experiment", "method"):
        Path(group).mkdir()
        Path(group, "bad.yaml").write_bytes("name: 方法\n".encode("gbk"))
        cli("run", "-cd", ".", f"{group}=bad").refused(f"{group}/bad.yaml", "line 1", "UTF-8")
    assert cli("run", "-cd", ".", "--cfg", "job").status == 0
    assert "unreadable" in cli("list", "-cd", ".").out


def test_an_experiment_needs_no_package_line(cli):
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_bytes("# Café\r\nmethods: [si_vbl]\r\ntrials: 1e1\r\n".encode("cp1252"))
    config = yaml.safe_load(cli("run", "--config-dir", ".", "experiment=mine", "--cfg", "job").out)
    assert (config["name"], config["trials"]) == ("mine", 10)


def test_spaces_from_a_web_page(load):
    pasted = "a:\n\xa0\xa0label:\xa05\xa0dB\n\xa0\xa0b:\n  -\xa0−1\n"
    assert load(pasted.encode()) == {"a": {"label": "5\xa0dB", "b": [-1]}}


def test_a_typeset_minus_makes_a_number_except_in_text(load):
    text = "a: [−5, −.5, 1e−3]\nb: &b −2\nc: *b\nlabel: −5\nquoted: '−5'\nrange: 5−10\n"
    expected = {"a": [-5, -0.5, 0.001], "b": -2, "c": -2, "label": "−5", "quoted": "−5", "range": "5−10"}
    assert load(text.encode()) == expected
    assert load(dump_yaml(expected).encode()) == expected


def test_labels_reach_the_results_and_a_missing_font_is_said_once(cli, tiny, monkeypatch, recwarn):
    monkeypatch.setattr(fonts, "_find_installed_fonts", dict)
    labels = ["method.si_vbl.label=Метод", "method.p_omp.label=方法"]
    result = cli("run", *tiny, *labels, "sweep.snr_db=[−5]", "trials=1", "out=a")
    assert list(pd.read_csv("a/ula_snr_table.csv")["Method"]) == ["Метод", "方法"]
    assert list(pd.read_csv("a/summary.csv")["snr_db"]) == [-5, -5]
    assert yaml.safe_load(Path("a/config.yaml").read_bytes())["method"]["p_omp"]["label"] == "方法"
    (note,) = (line for line in result.err.splitlines() if "font" in line)
    assert "方法" in note
    assert "Метод" not in note
    assert not [one for one in recwarn if "Glyph" in str(one.message)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: [1", "expected ',' or ']'"),
        ("a:\n\tb: 1", "spaces, not tabs"),
        ("a: 1\na: 2", "given twice"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: 1\nb: *c", "not defined"),
        ("a: 1\nb: !!int x", "cannot be read as"),
        ("a: 1\nb: !!set {}", "cannot hold the tag"),
        ("a: 1\n[b]: 2", "a name or a number"),
        ("a: 1\n<<: 2", "takes a mapping"),
    ],
)
def test_broken_yaml_names_the_file_and_the_line(load, text, cause):
    with pytest.raises(InputError, match=f"a.yaml is not valid YAML at line 2.*{cause}"):
        load(text.encode())
