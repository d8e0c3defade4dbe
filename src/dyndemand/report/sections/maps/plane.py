"""Labelled dots on a plane, with one scale in both directions and labels that keep apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# All sizes are in the drawing's own pixels, and y points down.
_WIDTH, _HEIGHTS, _MARGIN = 400, (130, 320), 36
_RADII = (3, 9)
_LETTER, _LINE = 8, 15  # the room for a letter of a label
_GAPS = (2, 12, 24, 38, 54)  # between a dot and its label, of which the nearest free one is taken
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225])
_LONGEST_RULER = 120


class Dot(NamedTuple):
    x: float
    y: float
    radius: float
    label: str
    label_x: float  # of its middle
    label_y: float
    leader: tuple[float, float] | None  # where a line to the label ends, if that lies far off


@dataclass(frozen=True)
class Plane:
    width: int
    height: int
    dots: list[Dot]
    ruler: float  # a round distance
    ruler_length: float

    @classmethod
    def of(
        cls,
        points: Float[np.ndarray, "dots 2"],
        weight: Float[np.ndarray, "dots"],
        labels: Sequence[str],
    ) -> "Plane":
        """A dot's area follows its weight. The first labels get the best places."""
        extent, room = np.ptp(points, axis=0), np.array([_WIDTH, _HEIGHTS[1]]) - 2 * _MARGIN
        scale = 1 / np.max(extent / room)
        frame = np.array([_WIDTH, max(_HEIGHTS[0], round(scale * extent[1]) + 2 * _MARGIN)])
        centres = frame / 2 + scale * (points - points.min(axis=0) - extent / 2) * [1, -1]
        radii = np.maximum(_RADII[0], _RADII[1] * np.sqrt(weight / weight.max()))
        taken = np.hstack([centres - radii[:, None], centres + radii[:, None]])
        dots = []
        for centre, radius, label in zip(centres, radii, labels, strict=True):
            dot, box = _labelled(centre, radius, label, taken, frame)
            dots.append(dot)
            taken = np.vstack([taken, box])
        longest = _LONGEST_RULER / scale
        rounds = 10 ** np.floor(np.log10(longest)) * np.array([1, 2, 5])
        ruler = float(rounds[rounds <= longest].max())
        return cls(_WIDTH, int(frame[1]), dots, ruler, float(ruler * scale))


def _labelled(
    centre: Float[np.ndarray, "2"],
    radius: float,
    label: str,
    taken: Float[np.ndarray, "boxes 4"],
    frame: Float[np.ndarray, "2"],
) -> tuple[Dot, Float[np.ndarray, "4"]]:
    """With its label where that covers least, and the label's box as left, top, right, bottom."""
    half = np.array([_LETTER * len(label) + 2, _LINE]) / 2
    gap = np.repeat(_GAPS, len(_ANGLES))
    way = np.tile(np.column_stack([np.cos(_ANGLES), -np.sin(_ANGLES)]), (len(_GAPS), 1))
    ends = centre + way * (radius + gap[:, None])
    middles = np.clip(ends + np.sign(way.round(6)) * half, half, frame - half)
    boxes = np.hstack([middles - half, middles + half])
    low = np.maximum(boxes[:, None, :2], taken[:, :2])
    high = np.minimum(boxes[:, None, 2:], taken[:, 2:])
    best = (high - low).clip(0).prod(axis=2).sum(axis=1).argmin()
    leader = (ends[best, 0], ends[best, 1]) if gap[best] > _GAPS[0] else None
    (x, y), (label_x, label_y) = centre, middles[best]
    return Dot(x, y, radius, label, label_x, label_y, leader), boxes[best]
