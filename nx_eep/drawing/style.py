"""Colours, axes and text that all drawings share."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_eep._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colour-blind-safe palette, with grey for black so that text shows on it.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999")
_SHADES = (0.0, -0.45, 0.55, -0.7, 0.78)
_WIDE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "Microsoft YaHei",
    "Hiragino Sans",
    "Arial Unicode MS",
)


def class_colours(count: int) -> Array:
    """RGB rows. After eight classes the hues return darker or lighter, and after 40 they repeat."""
    from matplotlib.colors import to_rgba_array

    rounds, hues = np.divmod(np.arange(count), len(PALETTE))
    base, shade = to_rgba_array(PALETTE)[hues, :3], np.take(_SHADES, rounds, mode="wrap")[:, None]
    return np.where(shade < 0, base * (1 + shade), base + (1 - base) * shade)


def ink_on(colour: Sequence[float]) -> str:
    return "white" if np.dot(colour[:3], (0.3, 0.59, 0.11)) < 0.5 else "black"


def prepare_axes(ax: "Axes | None", inches: tuple[float, float]) -> "Axes":
    """`ax`; else the current axes, if nothing is drawn on them yet; else a new figure's."""
    if ax is None:
        import matplotlib.pyplot as plt

        if plt.get_fignums() and not (plt.gcf().axes and plt.gca().has_data()):
            ax = plt.gca()
        else:
            ax = plt.subplots(figsize=inches, layout="constrained")[1]
    ax.set_axis_off()
    return ax


def side_in_points(ax: "Axes") -> float:
    box = ax.get_position(original=True)
    return 72 * min(np.multiply(ax.figure.bbox.size, box.size)) / ax.figure.dpi


def make_plain(texts: Iterable[Any]) -> None:
    """Keep users' labels from being read as mathtext or TeX, and find glyphs for them."""
    from matplotlib.font_manager import fontManager

    installed = set(fontManager.get_font_names())
    fallbacks = [font for font in _WIDE_FONTS if font in installed]
    for text in texts:
        text.set_usetex(False)
        text.set_parse_math(False)
        if not text.get_text().isascii():
            text.set_fontfamily([*text.get_fontfamily(), *fallbacks])


def add_legend(ax: "Axes", handles: list[Any], labels: list[str], title: str | None = None) -> None:
    # Labels are set afterwards, since Matplotlib may drop those that start with an underscore.
    legend = ax.legend(
        handles,
        ["-"] * len(handles),
        title=title,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        ncols=-(-len(handles) // 20),
        handletextpad=0.3,
        columnspacing=0.6,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    make_plain(legend.get_texts())
