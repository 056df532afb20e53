"""Choosing the length of a window.

The error of a role model cannot choose it: that is least where every edge is alone in its window.
So lengths are compared by how alike their windows are, a cosine that lone edges bring to 0.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from torchroles.dynamic.events import Events, Kind
from torchroles.dynamic.windows import Windows, parse_window
from torchroles.errors import InputError

_CLOCK = [
    f"{number}{unit}"
    for unit, numbers in {
        "ms": (1, 10, 100),
        "s": (1, 2, 5, 10, 20, 30),
        "min": (1, 2, 5, 10, 15, 20, 30),
        "h": (1, 2, 3, 4, 6, 8, 12),
        "D": (1, 2, 3, 4, 5, 7, 10, 14, 21, 30, 60, 91, 182, 365, 730, 1826, 3652),
    }.items()
    for number in numbers
]
_ROUND = {n * 10**power for n in (10, 15, 20, 25, 30, 40, 50, 60, 80) for power in range(17)}
_STEPS = [f"{number} steps" for number in sorted({*range(1, 10), 12, 14, 24, 168, *_ROUND})]
_FEWEST_WINDOWS, _MOST_WINDOWS = 10, 2000
_SAMPLE = 100_000
#: What doubling the length must add to the score, as it halves the detail in time.
_PRICE = 0.07


def compare_scales(events: Events, kind: Kind) -> pd.DataFrame:
    """One row for each candidate length; the highest ``score`` is ``chosen``.

    ``recurrence`` is the similarity of one window to the next: its mean less its deviation. It
    peaks at a period with which the stream repeats. ``separation`` is how much more alike the two
    halves of a window are than two halves across a boundary. It peaks at a period with which the
    stream changes. Similarity is the mean of two cosines, over edges and over nodes, of the
    square roots of the counts of events. ``structure`` is ``1 - 1 / mean degree``, which is 0
    where every edge is alone. The score is ``(recurrence + separation) * structure``, less 7% for
    each doubling of the length.
    """
    edges = _Sample.of(events.pairs(kind.directed), events.time)
    nodes = _Sample.of(events.ends.ravel(), np.tile(events.time, 2))
    rows = []
    for name, rule in _candidates(events.time, kind.is_clock).items():
        start, width = rule.first(int(events.time[0])), int(rule.length)
        count = (int(events.time[-1]) - start) // width + 1
        halves = [(sample.halves(start, width), sample.items) for sample in (edges, nodes)]
        alike, weight = np.mean([_cosines(h // 2, item, count) for h, item in halves], axis=0)
        near, mass = np.mean([_cosines(h, item, 2 * count) for h, item in halves], axis=0)
        mean = _average(alike, weight)
        recurrence = max(mean - np.sqrt(_average((alike - mean) ** 2, weight)), 0)
        within, across = (_average(near[side::2], mass[side::2]) for side in (0, 1))
        separation = max(within - across, 0) if count > 1 else 0.0
        active = [len(np.unique(item * count + h // 2)) for h, item in halves]
        structure = max(1 - nodes.stride * active[1] / (2 * edges.stride * active[0]), 0)
        rows.append((name, count, recurrence, separation, structure, width))
    columns = ["window", "windows", "recurrence", "separation", "structure", "width"]
    table = pd.DataFrame(rows, columns=columns)
    widths = table.pop("width")
    price = (1 - _PRICE) ** np.log2(widths / widths[0])
    table["score"] = (table["recurrence"] + table["separation"]) * table["structure"] * price
    return table.assign(chosen=table.index == table["score"][::-1].idxmax())


def _candidates(times: np.ndarray, is_clock: bool) -> dict[str, Windows]:
    """Lengths that give 10 to 2,000 windows, and are no finer than the times; at least one."""
    span, gaps = float(times[-1]) - float(times[0]) + 1, np.diff(times)
    if not gaps.any():
        raise InputError("all events have the same time. Check `time`, or use EdgeRoles.")
    rules = {name: parse_window(name, is_clock) for name in (_CLOCK if is_clock else _STEPS)}
    shortest = max(span / _MOST_WINDOWS, gaps[gaps > 0].min())
    names = [name for name, rule in rules.items() if rule.length >= shortest] or list(rules)[-1:]
    longest = max(span / (_FEWEST_WINDOWS - 1), rules[names[0]].length)
    return {name: rules[name] for name in names if rules[name].length <= longest}


class _Sample(NamedTuple):
    """All events of one in ``stride`` edges or nodes, which are numbered from 0."""

    items: np.ndarray
    time: np.ndarray
    stride: int

    @classmethod
    def of(cls, items: np.ndarray, time: np.ndarray) -> "_Sample":
        items, distinct = pd.factorize(items, sort=True)
        stride = max(min(len(items) // _SAMPLE, len(distinct) // 100), 1)
        kept = items % stride == 0
        return cls(items[kept], time[kept], stride)

    def halves(self, start: int, width: int) -> np.ndarray:
        """The number of the half window of each event."""
        window, offset = np.divmod(self.time - start, width)
        return 2 * window + (2 * offset >= width)


def _cosines(window: np.ndarray, item: np.ndarray, count: int) -> np.ndarray:
    """(2, count - 1): the cosine of each window with the next, and the weight of that pair."""
    cells, events = np.unique(item * (count + 1) + window, return_counts=True)
    window, value = cells % (count + 1), np.sqrt(events)
    follows = np.flatnonzero(np.diff(cells) == 1)
    dots = np.bincount(window[follows], value[follows] * value[follows + 1], count)[:-1]
    norms = np.sqrt(np.bincount(window, events, count))
    return np.stack([dots / np.maximum(norms[:-1] * norms[1:], 1), norms[:-1] + norms[1:]])


def _average(values: np.ndarray, weights: np.ndarray) -> float:
    return float(values @ weights / max(weights.sum(), 1))
