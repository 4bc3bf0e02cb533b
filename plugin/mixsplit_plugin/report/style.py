"""The look that the report's charts and the figure share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b8569a", "#b8860b", "#3f9fd6", "#6a4fb3", "#7a4b2a")
"""One for each component in turn. The first ones stay apart for colour-blind readers."""
INK, MUTED, UNEXPLAINED = "#1f2933", "#5f6b76", "#b4bac1"

DPI = 300
_SETTINGS = {
    "font.size": 8,
    "text.color": INK,
    "text.parse_math": False,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mixsplit",
    "pdf.fonttype": 42,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save within this block, so that the user's own Matplotlib settings play no part."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def save_figure(figure: Figure, path: Path, suffix: str, about: str) -> None:
    """Write SVG, PNG or PDF, as ``suffix`` says, with ``about`` as its description."""
    kind = suffix.lower().lstrip(".")
    if kind == "svg":
        path.write_text(svg_text(figure, about), encoding="utf-8")
    else:
        metadata = {"Description": about} if kind == "png" else {"Subject": about, "CreationDate": None}
        figure.savefig(path, format=kind, dpi=DPI, metadata=metadata)


def svg_text(figure: Figure, description: str | None = None) -> str:
    """Return a figure as SVG that is the same on every call, and names fonts that any machine has."""
    text = StringIO()
    metadata = {"Date": None, "Creator": None, "Format": None, "Type": None, "Description": description}
    figure.savefig(text, format="svg", metadata=metadata)
    return re.sub(
        r"""(<text style="[^"]*?)'DejaVu Sans'[^;"]*""", r"\1Arial, Helvetica, sans-serif", text.getvalue()
    )
