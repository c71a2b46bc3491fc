"""Colours, axes and text that all drawings share."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_eep._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colour-blind-safe palette, with grey for black so that text shows on it.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999")
MOST_LABELLED = 40  # more names do not fit a figure
_NEUTRAL = 0.96  # lighter than the palette's grey in any of its shades
_SHADES = (0.0, -0.45, 0.55, -0.7, 0.78)
_WIDE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "Microsoft YaHei",
    "Hiragino Sans",
    "Arial Unicode MS",
)


def class_colours(sizes: Sequence[int | None] | Array) -> Array:
    """An RGB row for each class. Those of one node are neutral, so that the real clusters show.

    After eight others the hues return darker or lighter, and after 40 they repeat.
    """
    from matplotlib.colors import to_rgba_array

    is_alone = neutral_classes(sizes)
    rounds, hues = np.divmod(np.cumsum(~is_alone) - 1, len(PALETTE))
    base, shade = to_rgba_array(PALETTE)[hues, :3], np.take(_SHADES, rounds, mode="wrap")[:, None]
    colours = np.where(shade < 0, base * (1 + shade), base + (1 - base) * shade)
    colours[is_alone] = _NEUTRAL
    return colours


def neutral_classes(sizes: Sequence[int | None] | Array) -> Array:
    """The mask of the classes of one node, unless there are no others to stand out from them."""
    is_alone = np.array([size == 1 for size in sizes], dtype=bool)
    return is_alone & ~is_alone.all()


def ink_on(colour: Sequence[float]) -> str:
    return "white" if _is_dark(colour) else "black"


def _is_dark(colour: Any) -> bool:
    return bool(np.dot(colour[:3], (0.3, 0.59, 0.11)) < 0.5)  # luma


def background(ax: "Axes") -> tuple[float, ...]:
    """The figure's colour, since the axes' own is hidden; white if it is transparent."""
    from matplotlib.colors import to_rgba

    figure: Any = ax.figure
    while not to_rgba(figure.get_facecolor())[3] and figure.figure is not figure:
        figure = figure.figure  # a subfigure shows its parent
    *colour, opacity = to_rgba(figure.get_facecolor())
    return tuple(colour) if opacity else (1.0, 1.0, 1.0)


def grey(ax: "Axes", strength: float) -> tuple[float, float, float]:
    """From the background (0) to black on a light style, or white on a dark one (1)."""
    return tuple(toward_ink(ax, np.array(background(ax)), strength).tolist())


def toward_ink(ax: "Axes", colours: Array, strength: float) -> Array:
    return colours + strength * (float(_is_dark(background(ax))) - colours)


def prepare_axes(
    ax: "Axes | None", inches: tuple[float, float], pos: Mapping[Any, Array] | None = None
) -> "Axes":
    """`ax`; else the current axes, if nothing is drawn on them yet; else a new figure's.

    A new figure is made wider and lower for positions that are.
    """
    if pos:
        across, down = np.ptp(list(pos.values()), axis=0)
        flatness = float(np.clip(across / (down or across / 9 or 1), 1, 3))
        inches = inches[0] * flatness**0.25, inches[1] / flatness**0.45
    if ax is None:
        import matplotlib.pyplot as plt

        if plt.get_fignums() and not (plt.gcf().axes and plt.gca().has_data()):
            ax = plt.gca()
        else:
            ax = plt.subplots(figsize=inches, layout="compressed")[1]
    ax.set_axis_off()
    return ax


def room_for_names(longest: int) -> float:
    """The inches to add to a figure whose longest name has this many characters."""
    return float(np.clip(0.1 * (longest - 7), 0, 4))


def wrapped(name: Any) -> str:
    """Return a name in up to four short lines. A longer one loses its middle."""
    text = str(name)
    if len(text) > 80:
        text = f"{text[:50]}\N{HORIZONTAL ELLIPSIS}{text[-20:]}"
    return text if len(text) <= 26 else textwrap.fill(text, 24)


def class_title(name: Any) -> str:
    """Return a class's name so that a number cannot be taken for a node's."""
    return f"class {name}" if str(name).isdecimal() else wrapped(name)


def line_widths(sizes: Array, usual: float) -> Array:
    """Return widths that grow with the `sizes`. A few outliers do not flatten the others."""
    known = sizes[~np.isnan(sizes)]
    if len(np.unique(known)) < 2:
        return np.full(len(sizes), 0.7 * usual)
    heavy = np.quantile(known, 0.9) or known.max()
    shares = np.nan_to_num(sizes) / heavy
    beyond = np.log(np.maximum(shares, 1)) / (np.log(shares.max()) or 1)
    return usual * (0.25 + np.minimum(shares, 1) + min(shares.max() - 1, 1.5) * beyond)


def box_in_points(ax: "Axes") -> Array:
    box = ax.get_position(original=True)
    return 72 * np.multiply(ax.figure.bbox.size, box.size) / ax.figure.dpi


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


def add_note(ax: "Axes", lines: list[str]) -> None:
    if lines:
        style: dict[str, Any] = {"ha": "center", "va": "top", "size": 9, "color": grey(ax, 0.7)}
        ax.text(0.5, 0, "\n".join(lines), transform=ax.transAxes, **style)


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
