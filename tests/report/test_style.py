"""How methods and their labels appear in figures and tables."""

import logging
from pathlib import Path

import pandas as pd

from hybridris.report import fonts
from hybridris.report.style import choose_style


def test_references_and_variants_look_as_such():
    assert choose_style("oracle_ls", [])["marker"] == ""
    assert choose_style("p_omp_noise", []) == choose_style("p_omp", []) | {
        "linestyle": "--",
        "markerfacecolor": "white",
    }


def test_labels_stay_text(cli, tiny):
    assert cli("run", *tiny, r"method.p_omp.label='=A_1 & $\frac$ | <b>'", "out=a").status == 0
    assert pd.read_csv("a/ula_snr_table.csv")["Method"][1] == r"'=A_1 & $\frac$ | <b>"
    assert (
        r"=A\_1 \& \$\textbackslash{}frac\$ \textbar{} \textless{}b\textgreater{}"
        in Path("a/ula_snr_table.tex").read_text()
    )
    assert r"=A_1 \& \$\\frac\$ \| \<b\>" in Path("a/ula_snr_table.md").read_text()


def test_characters_without_a_font_get_a_short_note(monkeypatch):
    notes = []
    monkeypatch.setattr(fonts, "_find_installed_fonts", dict)
    monkeypatch.setattr(
        logging.getLogger("hybridris"), "warning", lambda text, *values, **_: notes.append(text % values)
    )
    fonts.note_missing_fonts("Метод κ")
    fonts.note_missing_fonts("一二三四五六七八九十百千万")
    (note,) = notes
    assert "No installed font has 一二三四五六七八九十百千…," in note
    assert "Install a font" in note
