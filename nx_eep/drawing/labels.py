"""Things whose size is in points and not in data units: names beside nodes, loops, and margins."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_eep._typing import Array
from nx_eep.drawing.style import background, box_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP = 3.0  # points between a disc and its name
_MOST_UPRIGHT = 12  # more names around a circle fit only like spokes
_TURNS = np.radians([0, 45, -45, 90, -90, 135, -135, 180])  # from outward, in order of preference
_LEAST_SHARE = 0.3  # of the axes, which the nodes keep however long their names are
_LOOP = 16.0  # points by which a loop reaches beyond its disc


class Canvas:
    """Nodes at `pos` with discs of `radii`, and the room that is needed around them."""

    def __init__(self, ax: "Axes", pos: Mapping[Any, Any], radii: Mapping[Any, float]) -> None:
        self.ax, self.radii = ax, radii
        self.points = {node: np.asarray(pos[node], dtype=float) for node in radii}
        everything = np.array(list(self.points.values())).reshape(-1, 2)
        self.middle = _middle(everything) if len(everything) else np.zeros(2)
        distances = np.linalg.norm(everything, axis=1)
        self.is_circle = len(everything) > 1 and bool(np.allclose(distances, distances[0]))
        if self.is_circle:
            self.middle = np.zeros(2)
        # Boxes: an anchor in data units, and two corners in points from it.
        self.boxes = [(self.points[v], np.full(2, -r), np.full(2, r)) for v, r in radii.items()]

    def outward(self, node: Any) -> float:
        x, y = self.points[node] - self.middle
        return float(np.arctan2(y, x)) if x or y else np.pi / 2

    def bend_loop(self, node: Any, patch: Any) -> Array:
        """Make `patch` a loop that points outward, and return its tip's offset in points.

        NetworkX sizes loops by the height of the drawing, so on a flat one they vanish.
        """
        from matplotlib.path import Path

        angle, radius = self.outward(node), self.radii[node]
        lengths = np.array([radius, *2 * [1.55 * (radius / 1.2 + _LOOP)], radius])
        corners = lengths[:, None] * _unit(angle + np.radians([25, 35, -35, -25])).T
        figure = self.ax.figure

        def loop(start: Any, end: Any, **ends: Any) -> Any:
            return Path(start + corners * figure.dpi / 72, [Path.MOVETO, *3 * [Path.CURVE4]])

        patch.set_connectionstyle(loop)
        patch.set_clip_on(False)
        tip = (radius + _LOOP) * _unit(angle)
        self.boxes.append((self.points[node], tip - _LOOP / 2, tip + _LOOP / 2))
        return tip

    def put_beside(self, texts: Mapping[Any, Any]) -> None:
        """Move each node's text off its disc, to the side where it covers least."""
        sizes = {node: self.size_of(text) for node, text in texts.items()}
        spokes = self.is_circle and len(texts) > _MOST_UPRIGHT
        for node, text in texts.items():
            angle = self.outward(node)
            if spokes:
                flipped = np.cos(angle) < 0
                text.set_rotation(np.degrees(angle) + 180 * flipped)
                centre = (self.radii[node] + _GAP + sizes[node][0] / 2) * _unit(angle)
                half = np.abs(_unit(angle)) * sizes[node][0] / 2 + sizes[node][1] / 2
                box = self.points[node], centre - half, centre + half
            else:
                turns = _TURNS[:3] if self.is_circle else _TURNS  # a circle is full of edges
                options = [self._box(node, sizes[node], angle + turn) for turn in turns]
                box = min(options, key=self._cost)
            self.boxes.append(box)
            self.shift(text, (box[1] + box[2]) / 2)
            text.set_bbox({"boxstyle": "round,pad=0.1", "fc": (*background(self.ax), 0.7), "lw": 0})

    def free_place(self, arc: Any, bend: float, size: Array, places: Sequence[float]) -> float:
        """Which of the `places` along an arc leaves a text of this size most in the clear."""
        tail, head = self.points[arc[0]], self.points[arc[1]]
        scale, (x, y) = self._scale(self.boxes), head - tail
        control = (tail + head) / 2 + bend * np.array([y, -x])
        # NetworkX measures along the part of the arc that lies between the two discs.
        start, stop = (self.radii.get(end, 0) / scale / (np.hypot(x, y) or 1) for end in arc)
        boxes = {}
        for place in places:
            t = start + place * (1 - stop - start)
            point = (1 - t) ** 2 * tail + 2 * t * (1 - t) * control + t**2 * head
            boxes[place] = point, -size / 2, size / 2
        best = min(places, key=lambda place: self._covered(boxes[place], scale))
        self.boxes.append(boxes[best])
        return best

    def shift(self, text: Any, offset: Array) -> None:
        from matplotlib.transforms import offset_copy

        moved = offset_copy(self.ax.transData, self.ax.figure, *offset, units="points")  # type: ignore[arg-type,misc]
        text.set(transform=moved, clip_on=False)

    def frame(self) -> None:
        """Widen the limits until every box is inside the axes."""
        if self.boxes:
            anchors, low, high = (np.array(part) for part in zip(*self.boxes, strict=True))
            scale = self._scale(self.boxes)
            corners = np.r_[anchors + (low - 2 * _GAP) / scale, anchors + (high + 2 * _GAP) / scale]
            self.ax.update_datalim(corners)
            self.ax.margins(0)
        self.ax.set_aspect("equal", adjustable="datalim")

    def size_of(self, text: Any) -> Array:
        return text.get_window_extent().size * 72 / self.ax.figure.dpi

    def _box(self, node: Any, size: Array, angle: float) -> tuple[Array, Array, Array]:
        direction = _unit(angle)
        corner = np.abs(direction).min() > np.sin(np.pi / 8)  # or else the nearest side faces it
        direction = direction if corner else np.round(direction)
        centre = (self.radii[node] + _GAP) * direction + size / 2 * np.sign(direction)
        return self.points[node], centre - size / 2, centre + size / 2

    def _cost(self, box: tuple[Array, Array, Array]) -> tuple[float, float]:
        """First what the box covers, and then how far it shrinks the drawing."""
        scale = self._scale([*self.boxes, box])
        return self._covered(box, scale), -scale

    def _covered(self, box: tuple[Array, Array, Array], scale: float) -> float:
        anchors, low, high = (np.array(part) for part in zip(*self.boxes, strict=True))
        apart = scale * (anchors - box[0])
        shared = np.minimum(apart + high, box[2]) - np.maximum(apart + low, box[1])
        return round(float(np.maximum(shared, 0).prod(axis=1).sum()))

    def _scale(self, boxes: Sequence[tuple[Array, Array, Array]]) -> float:
        """The most points per data unit at which the boxes fit the axes."""
        anchors, low, high = (np.array(part) for part in zip(*boxes, strict=True))
        room, span = box_in_points(self.ax) - 4 * _GAP, np.ptp(anchors, axis=0)
        full = float(np.min(room / np.where(span > 0, span, span.max() * 1e-3 or 1)))
        for scale in full * np.linspace(1, _LEAST_SHARE, 30):
            if np.all(np.max(scale * anchors + high, 0) - np.min(scale * anchors + low, 0) <= room):
                break
        return float(scale)


def loop_patches(edges: Sequence[Any], patches: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Each loop's node and patch. NetworkX makes a patch for every edge, or for the loops alone."""
    drawn = edges if len(patches) == len(edges) else [edge for edge in edges if edge[0] == edge[1]]
    return [(e[0], patch) for e, patch in zip(drawn, patches, strict=False) if e[0] == e[1]]


def _unit(angle: Any) -> Array:
    return np.array([np.cos(angle), np.sin(angle)])


def _middle(points: Array) -> Array:
    return (points.min(axis=0) + points.max(axis=0)) / 2
