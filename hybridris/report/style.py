"""One look for every figure: an IEEE column, embedded fonts, and a fixed colour and marker for each method."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.text import Text

from hybridris.estimators.registry import BOUND, ORACLE
from hybridris.files.writing import replacing
from hybridris.report import fonts
from hybridris.report.quantities import PERFECT

Sheet = Callable[[str, float], AbstractContextManager[Figure]]  # a figure to draw on, by its name and height
COLUMN = 3.5  # inches
_SCREEN_DPI = 160
_RC: Any = {
    "font.family": list(fonts.FAMILIES),
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "text.parse_math": False,  # a user's label stays text, dollar signs included
    "text.usetex": False,
    "pdf.fonttype": 42,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.4,
    "grid.color": "#dddddd",
    "lines.linewidth": 1.0,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.8,
}
# Paul Tol's "muted" scheme, which stays distinct under colour blindness, three of his "vibrant", and a brown.
_LOOKS = {
    "a_omp": ("#999933", "v"),
    "a_sbl": ("#DDCC77", "^"),
    "a_pc_sbl": ("#117733", "P"),
    "p_omp": ("#332288", "s"),
    "p_hsgp": ("#88CCEE", "X"),
    "p_laomp": ("#44AA99", "d"),
    "p_somp": ("#0077BB", "D"),
    "ds_omp": ("#EE7733", "p"),
    "si_vbl": ("#CC6677", "o"),
    "gridless": ("#882255", "*"),
    "p_nomp": ("#009988", ">"),
    "ls": ("#663300", "<"),
}
_REFERENCES: dict[str, dict[str, Any]] = {
    BOUND: {"color": "#000000", "linestyle": ":"},
    ORACLE: {"color": "#888888", "linestyle": "-", "linewidth": 0.7},
    PERFECT: {"color": "#000000", "linestyle": (0, (6, 2)), "linewidth": 0.7},
}
# For users' methods, of which the first must stand out beside gridless.
_OTHERS = (("#E69F00", "h"), ("#000000", ">"), ("#777777", "<"), ("#AA4499", "x"), ("#000000", "p"), ("#777777", "+"))
_VARIANTS = ("_noise", "_tracked", "_unsquinted")
AXIS_NAMES = {
    "snr_db": "SNR (dB)",
    "pilots": "Pilots T",
    "pcr_db": "PCR (dB)",
    "subspace": "Q",
    "kappa": "κ",
    "antennas": "Antennas M",
    "subcarriers": "Subcarriers K",
    "served_users": "Users U",
    "bandwidth_hz": "Bandwidth B (GHz)",
    "delay_spread_s": "Delay spread (ns)",
}
AXIS_UNITS = {"bandwidth_hz": 1e9, "delay_spread_s": 1e-9}  # of those names, in the key's own unit


def _family(method: str) -> str:
    return next((_family(method.removesuffix(suffix)) for suffix in _VARIANTS if method.endswith(suffix)), method)


def look(method: str, methods: Sequence[str]) -> dict[str, Any]:
    """Line properties of ``method``. A variant is its method's colour and marker, dashed and hollow."""
    if method in _REFERENCES:
        return _REFERENCES[method] | {"marker": ""}
    others = list(
        dict.fromkeys(_family(name) for name in methods if _family(name) not in _LOOKS and name not in _REFERENCES)
    )
    colour, marker = _LOOKS.get(_family(method)) or _OTHERS[others.index(_family(method)) % len(_OTHERS)]
    hollow = {"linestyle": "--", "markerfacecolor": "white"} if method.endswith(_VARIANTS) else {}
    return {"color": colour, "marker": marker, "markersize": 5.5 if marker == "*" else 3.8, **hollow}


@contextmanager
def figure(
    paths: Sequence[Path], height: float = 2.5, width: float = COLUMN, kind: Callable[..., Figure] = Figure
) -> Iterator[Figure]:
    """A figure that is saved to each of ``paths`` at the end of the block, with the same bytes for the same data."""
    with matplotlib.rc_context(_RC), warnings.catch_warnings(action="ignore", category=UserWarning):
        canvas = kind(figsize=(width, height), layout="constrained")
        yield canvas
        _add_fonts(canvas)
        for path in paths:
            form = path.suffix[1:].lower()
            with replacing(path) as file:
                canvas.savefig(file, format=form, dpi=300, metadata={"CreationDate": None} if form == "pdf" else None)


class _Shown(Figure):
    """A notebook shows it even if pyplot, which would choose a backend, has never been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi="figure")
        return buffer.getvalue()


@contextmanager
def unsaved(height: float) -> Iterator[Figure]:
    """The same figure for the user to restyle, in whose own labels mathematics works as usual."""
    with figure([], height, kind=partial(_Shown, dpi=_SCREEN_DPI)) as canvas:
        yield canvas
        canvas.draw_without_rendering()  # ticks take their style when they are first drawn
    for text in canvas.findobj(Text):
        text.set_parse_math("$" not in text.get_text())


def _add_fonts(canvas: Figure) -> None:
    texts = canvas.findobj(Text)
    families = fonts.families_for("".join(text.get_text() for text in texts))
    if len(families) > len(fonts.FAMILIES):
        matplotlib.rcParams["pdf.fonttype"] = 3  # type 42 is for TrueType outlines, which Noto Sans CJK lacks
        for text in texts:
            text.set_fontfamily(families)


def both(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.pdf", folder / f"{name}.png"]


def legend_above(canvas: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Outside the axes, so that it never covers data. The figure grows by the rows that it takes."""
    for handle, label in zip(handles, labels, strict=True):
        handle.set_label(label)  # by which a user who restyles the figure finds it
    labels = [label if len(label) <= 60 else f"{label[:59]}…" for label in labels]
    columns = max(1, min(len(labels), 4, int(19 * canvas.get_figwidth() / (max(map(fonts.width, labels)) + 6))))
    rows = -(-len(labels) // columns)
    canvas.set_figheight(canvas.get_figheight() + 0.15 * rows)
    spacing: dict[str, Any] = {"columnspacing": 1.0, "handletextpad": 0.4, "labelspacing": 0.3}
    canvas.legend(handles, labels, loc="outside upper center", ncols=-(-len(labels) // rows), frameon=False, **spacing)
