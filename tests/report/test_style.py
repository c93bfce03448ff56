"""How methods and their labels appear in figures and tables."""

from pathlib import Path

import pandas as pd

from hybridris.report.style import look


def test_references_and_variants_look_as_such():
    assert look("oracle_ls", [])["marker"] == ""
    assert look("p_omp_noise", []) == look("p_omp", []) | {"linestyle": "--", "markerfacecolor": "white"}


def test_labels_stay_text(cli, tiny):
    assert cli("run", *tiny, r"method.p_omp.label='=A_1 & $\frac$ | <b>'", "out=a").status == 0
    assert pd.read_csv("a/ula_snr_table.csv")["Method"][1] == r"'=A_1 & $\frac$ | <b>"
    assert (
        r"=A\_1 \& \$\textbackslash{}frac\$ \textbar{} \textless{}b\textgreater{}"
        in Path("a/ula_snr_table.tex").read_text()
    )
    assert r"=A_1 \& \$\\frac\$ \| \<b\>" in Path("a/ula_snr_table.md").read_text()
