"""Things whose size is in points and not in data units: names, numbers, loops and bends.

The canvas fixes one scale, in points per data unit, and places everything on a sheet of that scale.
A box on the sheet is a row of left, bottom, right and top.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_eep._typing import Array, Node
from nx_eep.drawing.layout import distances_to_segments
from nx_eep.drawing.style import background, box_in_points, grey, make_plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP = 2.5  # points between a disc and its name
_LOOP = 16.0  # points by which a loop reaches beyond its disc


class Canvas:
    """Discs of `radii` at `pos`, their `names`, and the `edges`.

    Each edge has its patch, or None if it is a straight line of a collection. Names that would
    cover each other are dropped, later ones first, unless the user asked for them.
    """

    def __init__(
        self,
        ax: "Axes",
        pos: Mapping[Node, Array],
        radii: Mapping[Node, float],
        names: Mapping[Node, Any],
        edges: Mapping[Any, Any],
        keep_names: bool,
    ) -> None:
        self.ax, self.edges, self.keep_names = ax, edges, keep_names
        self.beside = _too_large(names, radii)
        self.rows = {node: i for i, node in enumerate(radii)}
        self.radii = np.array(list(radii.values()))
        points = np.array([pos[node] for node in radii]).reshape(-1, 2)
        self.middle = (points.min(axis=0) + points.max(axis=0)) / 2 if radii else np.zeros(2)
        offsets = points - self.middle
        self.outward = np.where(offsets.any(axis=1), np.arctan2(*offsets.T[::-1]), np.pi / 2)

        # What reaches beyond each node, if every name and loop points outward.
        reach = self.radii[:, None] * np.array([-1.0, -1, 1, 1])
        loops = [(edge[0], patch) for edge, patch in edges.items() if edge[0] == edge[1]]
        for node, patch in loops:
            reach[self.rows[node]] *= 1 + 1.5 * _LOOP / (self.radii[self.rows[node]] or 1)
            self._bend_loop(node, patch)
        for node, text in self.beside.items():
            row = self.rows[node]
            box = self._beside(row, size_of(text), self.outward[row])
            reach[row] = [*np.minimum(reach[row], box)[:2], *np.maximum(reach[row], box)[2:]]
        self.room = box_in_points(ax) - 4 * _GAP
        self.scale = _largest_scale(offsets, reach, self.room)
        self.points = self.scale * offsets
        extents = np.tile(self.points, 2) + reach
        self.centre = _hull(extents).reshape(2, 2).mean(axis=0)
        self.discs = np.tile(self.points, 2) + self.radii[:, None] * np.array([-1, -1, 1, 1])
        self.texts = np.zeros((0, 4))
        self.looped = extents[[self.rows[node] for node, _ in loops]]
        for node in [node for node in names if node not in self.beside]:
            half = size_of(names[node]) / 2 - 1
            box = np.tile(self.points[self.rows[node]], 2) + np.r_[-half, half]
            if _shared_areas(box[None], self.texts)[0]:
                self.beside[node] = names[node]
            else:
                self.texts = np.r_[self.texts, [box]]

    def bend_around_discs(self, is_directed: bool) -> None:
        """Bend each edge as little as keeps it off the other discs, and off its opposite arc."""
        for (tail, head), patch in self.edges.items():
            if patch is None or tail == head:
                continue
            if is_directed and (head, tail) in self.edges:
                bends = [0.14, 0.07, 0.22, 0.3, 0.4, 0.5]
            else:
                bends = [0, *np.outer([0.06, 0.12, 0.2, 0.3, 0.4], [1, -1]).ravel()]
            hidden = []
            for bend in bends:
                curve = self._curve((tail, head), bend, np.linspace(0, 1, 9))
                distances = distances_to_segments(self.points, curve[:-1], curve[1:]).min(axis=0)
                distances[[self.rows[tail], self.rows[head]]] = np.inf
                hidden.append(np.maximum(self.radii + _GAP - distances, 0).sum())
                if not hidden[-1]:
                    break
            patch.set_connectionstyle(f"arc3,rad={bends[np.argmin(hidden)]}")
            patch.set_clip_on(False)

    def place_names(self) -> None:
        """Move each name that is too large off its disc, to the side where it covers least."""
        turns = np.radians([0, 45, -45, 90, -90, 135, -135, 180])
        places = list(product([_GAP, 5 * _GAP], turns))
        is_far = np.array([gap > _GAP for gap, _ in places])
        lines = self._points_on_lines() if self.beside else np.zeros((0, 2))
        for node, text in self.beside.items():
            row, size = self.rows[node], size_of(text)
            boxes = np.array([self._beside(row, size, self.outward[row] + t, g) for g, t in places])
            boxes += np.tile(self.points[row], 2)
            on_texts = _shared_areas(boxes, self.texts)
            outside = np.maximum(size.prod() - _shared_areas(boxes, self._frame()[None]), 0)
            covered = (_shared_areas(boxes, self.discs) + outside / 2) / size.prod()
            on_lines = np.all((lines > boxes[:, None, :2]) & (lines < boxes[:, None, 2:]), axis=2)
            costs = covered + 0.2 * is_far + 0.03 * np.minimum(on_lines.sum(axis=1), 5)
            best = np.lexsort([costs.round(3), on_texts])[0]
            if on_texts[best] and not self.keep_names:
                text.remove()
            else:
                self._put(text, boxes[best], self.points[row], opacity=0.75)

    def number_edges(self, numbers: Sequence[tuple[Any, float, str]], font: float) -> bool:
        """Write each number near its share of its edge. If one finds no room, write none."""
        texts = [
            self.ax.text(0, 0, number, size=font, color=grey(self.ax, 0.9), zorder=2.5)
            for *_, number in numbers
        ]
        make_plain(texts)
        before = self.texts
        for (edge, share, _), text in zip(numbers, texts, strict=True):
            spots = self._spots(edge, share)
            half = size_of(text) / 2
            boxes = np.c_[spots - half, spots + half]
            is_free = _shared_areas(boxes, self.texts) == 0
            if not is_free.any():
                self.texts = before
                for each in texts:
                    each.remove()
                return False
            gaps = np.linalg.norm(spots[:, None] - self.points, axis=2) - self.radii
            best = np.lexsort([gaps.min(axis=1) < half.max(), ~is_free])[0]
            anchor = self.points[self.rows[edge[0]]] if edge[0] == edge[1] else spots[best]
            self._put(text, boxes[best], anchor, opacity=1)
        return True

    def frame(self) -> None:
        """Widen the limits until everything is inside the axes."""
        if self.rows:
            on_lines = np.tile(self._points_on_lines(), 2)
            # A name may reach out of the axes, so that it does not squeeze the nodes.
            low, high = (np.tile(corner, 2) for corner in self._frame().reshape(2, 2))
            hull = _hull(np.r_[self.discs, self.texts.clip(low, high), self.looped, on_lines])
            corners = hull.reshape(2, 2) + 2 * _GAP * np.array([[-1], [1]])
            self.ax.update_datalim(self.middle + corners / self.scale)
            self.ax.margins(0)
        self.ax.set_aspect("equal", adjustable="datalim")

    def _put(self, text: Any, box: Array, anchor: Array, opacity: float) -> None:
        """Centre a text in its box, at a fixed distance in points from the `anchor`."""
        from matplotlib.transforms import offset_copy

        self.texts = np.r_[self.texts, [box]]
        x, y = box.reshape(2, 2).mean(axis=0) - anchor
        figure: Any = self.ax.figure
        text.set(
            position=self.middle + anchor / self.scale,
            transform=offset_copy(self.ax.transData, figure, x, y, units="points"),
            horizontalalignment="center",
            verticalalignment="center",
            clip_on=False,
            bbox={"boxstyle": "round,pad=0.08", "fc": (*background(self.ax), opacity), "lw": 0},
        )

    def _frame(self) -> Array:
        return np.r_[self.centre - self.room / 2, self.centre + self.room / 2]

    def _beside(self, row: int, size: Array, angle: float, gap: float = _GAP) -> Array:
        """Return a box that touches a disc with a corner or a side, in points from its centre."""
        direction = _unit(angle)
        if np.abs(direction).min() < np.sin(np.pi / 8):
            direction = np.round(direction)
        centre = (self.radii[row] + gap) * direction + size / 2 * np.sign(direction)
        return np.r_[centre - size / 2, centre + size / 2]

    def _spots(self, edge: Any, share: float) -> Array:
        """Return places on the visible part of an edge, nearest the `share` first, then beside."""
        tail, head = self.rows[edge[0]], self.rows[edge[1]]
        if tail == head:
            return (self.points[tail] + (self.radii[tail] + _LOOP) * _unit(self.outward[tail]))[
                None
            ]
        length = np.linalg.norm(self.points[head] - self.points[tail])
        start = (self.radii[tail] + _GAP) / length
        stop = 1 - (self.radii[head] + _GAP) / length
        # A number stays in its own half, or it would be read as that of the opposite arc.
        shares = np.arange(0.05, 1, 0.05)
        shares = shares[(shares - 0.5) * (share - 0.5) >= 0]
        shares = shares[np.argsort(np.abs(shares - share).round(6), kind="stable")]
        on_line = self._curve(edge, self._bend_of(edge), start + shares * (stop - start))
        x, y = 2 * _GAP * (self.points[head] - self.points[tail]) / length
        return np.concatenate([on_line, on_line + np.array([y, -x]), on_line - np.array([y, -x])])

    def _bend_of(self, edge: Any) -> float:
        patch = self.edges[edge]
        return getattr(patch.get_connectionstyle(), "rad", 0) if patch else 0

    def _curve(self, edge: Any, bend: float, shares: Array) -> Array:
        """Return points on the parabola of Matplotlib's ``arc3``."""
        start, stop = (self.points[self.rows[end]] for end in edge)
        x, y = stop - start
        control = (start + stop) / 2 + bend * np.array([y, -x])
        t = shares[:, None]
        return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * stop

    def _points_on_lines(self) -> Array:
        """Return a dozen points on each edge, unless the edges are everywhere."""
        shares = np.linspace(0.05, 0.95, 12)
        edges = list(self.edges)[:2000]
        curves = [self._curve(edge, self._bend_of(edge), shares) for edge in edges]
        return np.reshape(curves, (-1, 2))

    def _bend_loop(self, node: Node, patch: Any) -> None:
        """Make a loop point outward. NetworkX's own would vanish on a flat drawing."""
        from matplotlib.path import Path

        angle, radius = self.outward[self.rows[node]], self.radii[self.rows[node]]
        lengths = np.array([radius, *2 * [1.55 * (radius / 1.2 + _LOOP)], radius])
        corners = lengths[:, None] * _unit(angle + np.radians([25, 35, -35, -25])).T
        figure = self.ax.figure

        def loop(start: Any, end: Any, **ends: Any) -> Any:
            return Path(start + corners * figure.dpi / 72, [Path.MOVETO, *3 * [Path.CURVE4]])

        if patch is not None:
            patch.set_connectionstyle(loop)
            patch.set_clip_on(False)


def size_of(text: Any) -> Array:
    """Return the width and height in points, with a little air."""
    return text.get_window_extent().size * 72 / text.figure.dpi + 1


def _too_large(texts: Mapping[Node, Any], radii: Mapping[Node, float]) -> dict[Node, Any]:
    """Return the texts that must stand beside their discs. A corner may poke out a little."""
    outside = {
        node: text
        for node, text in texts.items()
        if np.linalg.norm(size_of(text) * (1, 0.7)) > 2.2 * radii[node]
    }
    # A few that stayed on their discs would look lost.
    return dict(texts) if 3 * len(outside) > 2 * len(texts) else outside


def _largest_scale(offsets: Array, reach: Array, room: Array) -> float:
    """Return the most points per data unit at which all fits, but leave the nodes most room."""
    span = np.ptp(offsets, axis=0) if len(offsets) else np.ones(2)
    full = float(np.min(room / np.where(span > 0, span, span.max() * 1e-3 or 1)))
    for scale in full * np.linspace(1, 0.7, 16):
        hull = _hull(np.tile(scale * offsets, 2) + reach)
        if np.all(hull[2:] - hull[:2] <= room):
            break
    return float(scale)


def _hull(boxes: Array) -> Array:
    return np.r_[boxes[:, :2].min(axis=0, initial=0), boxes[:, 2:].max(axis=0, initial=0)]


def _shared_areas(boxes: Array, others: Array) -> Array:
    """Return the area that each of the `boxes` shares with all the `others`."""
    highs = np.minimum(boxes[:, None, 2:], others[:, 2:])
    lows = np.maximum(boxes[:, None, :2], others[:, :2])
    return np.maximum(highs - lows, 0).prod(axis=2).sum(axis=1)


def _unit(angle: Any) -> Array:
    return np.array([np.cos(angle), np.sin(angle)])
