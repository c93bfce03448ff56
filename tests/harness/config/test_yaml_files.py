"""Configs in the encodings of users' editors, and numbers as pasted from a paper."""

import logging
from pathlib import Path

import pandas as pd
import pytest
import yaml

from hybridris.checks import InputError, convert
from hybridris.harness.config.compose import dump_yaml, expand, load_yaml
from hybridris.harness.config.overrides import parse_word
from hybridris.harness.config.yaml_files import read_text
from hybridris.report import fonts

FOREIGN = {
    "GBK": "方法 本文 实时 系统 OMP算法 北京 半波",
    "Shift-JIS": "提案 電波 OMP法 テスト 従来法 表示",
    "CP949": "제안 기존 OMP법",
    "Big5": "方法 無線 測試 功能",
    "EUC-JP": "提案 手法 テスト",
    "EUC-KR": "제안 방법",
    "CP1251": "Метод наш МНК за и",
    "KOI8-R": "Метод наш",
    "CP1250": "Mały błąd sieć węzeł přesný řídký síť klíč egyszerű Metodă Zła",
    "CP1253": "Μέθοδος νέα κ",
    "CP1254": "Hızlı Doğru Başarı İlk",
}
WESTERN = (
    *("Café", "Müller–Lyer", "5 µs", "µ-law", "±5°", "10°×5°", "20 °C", "8×8", "M × N", "“fast” OMP", "Bayes’ rule"),
    *(
        "SI–VBL",
        "OMP’s",
        "Größe",
        "„Maß“",
        "modèle à 3 trajets",
        "Señal",
        "Estimação",
        "Støj",
        "O(N³)",
        "é ü µ ° ± – ×",
    ),
)


@pytest.fixture
def saved(tmp_path):
    def save(raw):
        (tmp_path / "a.yaml").write_bytes(raw)
        return tmp_path / "a.yaml"

    return save


@pytest.mark.parametrize(("encoding", "label"), [(name, one) for name in FOREIGN for one in FOREIGN[name].split()])
def test_another_code_page_is_named_or_declared(saved, encoding, label):
    text = f"estimator: p_omp\r\nlabel: {label}\r\n"
    with pytest.raises(InputError, match=rf"line 2.*{encoding}[^(]*\('{label}'\).*save it as UTF-8"):
        read_text(saved(text.encode(encoding)))
    for actual in (encoding, "utf-8"):
        assert load_yaml(saved(f"# coding: {encoding}\r\n{text}".encode(actual)))["label"] == label


@pytest.mark.parametrize("label", WESTERN)
def test_western_text_is_read_with_a_note(saved, monkeypatch, label):
    notes = []
    monkeypatch.setattr(logging.getLogger("hybridris"), "warning", lambda note, *_, **__: notes.append(note))
    assert load_yaml(saved(f"label: {label}  # è così\n".encode("cp1252"))) == {"label": label}
    assert ["Windows-1252" in note for note in notes] == [True]


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
@pytest.mark.parametrize(
    "comment", ["方法".encode("gbk"), "表示".encode("cp932"), b"caf\xe9", b"\x81", b"coding: \xff"]
)
@pytest.mark.parametrize("label", ["plain", "Café # 1", "方法 κ", "Қазақ ϵ σ̂"])
def test_comments_may_hold_any_bytes(saved, mark, comment, label):
    raw = mark + b"# " + comment + f"\nlabel: '{label}'  # ".encode() + comment
    assert load_yaml(saved(raw)) == {"label": label}


@pytest.mark.parametrize("good", ["Café", "方法", "Метод"])
def test_a_stray_byte_in_a_value_is_refused_with_its_line(saved, good):
    with pytest.raises(InputError, match=r"line 2.*stray byte 0xB5"):
        read_text(saved(f"label: {good}\nunit: 5 ".encode() + b"\xb5s\n"))


def test_spaces_from_a_web_page_and_tabs(saved):
    pasted = "a:\n\xa0\xa0label:\xa05\xa0dB\n\xa0\xa0b:\n  -\xa0−1\n"
    assert load_yaml(saved(pasted.encode())) == {"a": {"label": "5\xa0dB", "b": [-1]}}
    with pytest.raises(InputError, match=r"line 2.*spaces, not tabs"):
        load_yaml(saved(b"a:\n\tb: 1\n"))


def test_an_unreadable_file_stops_only_the_runs_that_use_it(cli):
    for group in ("experiment", "method"):
        Path(group).mkdir()
        Path(group, "bad.yaml").write_bytes("name: 方法\n".encode("gbk"))
        cli("run", "-cd", ".", f"{group}=bad").refused(f"{group}/bad.yaml", "line 1", "GBK")
    assert cli("run", "-cd", ".", "--cfg", "job").status == 0
    assert "unreadable" in cli("list", "-cd", ".").out


@pytest.mark.parametrize("minus", "−–‐‑‒—－")
def test_a_typeset_minus_in_yaml(saved, minus):
    text = "a: [-5, -.5, 1e-3]\nb: &b -2\nc: *b\nlabel: -5\nquoted: '-5'\nrange: 5-10\n".replace("-", minus)
    texts = {"label": f"{minus}5", "quoted": f"{minus}5", "range": f"5{minus}10"}
    expected = {"a": [-5, -0.5, 0.001], "b": -2, "c": -2} | texts
    assert load_yaml(saved(text.encode())) == expected
    assert load_yaml(saved(dump_yaml(expected).encode())) == expected
    assert convert(f"{minus}1e{minus}3", float, "x") == -0.001


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("x", "−5", -5),
        ("x", "1e–3", 0.001),
        ("x", "[−10,\u00a0−5, [−1,2]]", [-10, -5, [-1, 2]]),
        ("x", "{a: −1, label: −1}", {"a": -1, "label": "−1"}),
        ("x", "'−5'", "−5"),
        ("x", "5–10", "5–10"),
        ("label", "−5", "−5"),
        ("label", "SI–VBL, −5", "SI–VBL, −5"),
        ("label", "~5 dB", "~5 dB"),
    ],
)
def test_a_typeset_minus_on_the_command_line(key, typed, value):
    assert parse_word(f"method.mine.{key}={typed}").value() == value


@pytest.mark.parametrize("values", ["−10,−5,0", "range(−10,5,5)"])
def test_a_typeset_minus_in_a_multirun(values):
    assert expand([f"scenario.snr_db={values}"]) == [[f"scenario.snr_db={value}"] for value in (-10, -5, 0)]


def test_labels_reach_the_results_and_a_missing_font_is_said_once(cli, tiny, monkeypatch, recwarn):
    monkeypatch.setattr(fonts, "_installed", dict)
    labels = ["method.si_vbl.label=Метод", "method.p_omp.label=方法"]
    result = cli("run", *tiny, *labels, "sweep.snr_db=[−5]", "trials=1", "out=a")
    assert list(pd.read_csv("a/ula_snr_table.csv")["Method"]) == ["Метод", "方法"]
    assert list(pd.read_csv("a/summary.csv")["snr_db"]) == [-5, -5]
    assert yaml.safe_load(Path("a/config.yaml").read_bytes())["method"]["p_omp"]["label"] == "方法"
    (note,) = (line for line in result.err.splitlines() if "font" in line)
    assert "no installed font has 方法," in note
    assert not [one for one in recwarn if "Glyph" in str(one.message)]
