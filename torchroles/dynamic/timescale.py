"""Choosing the length of a window.

The error of a role model cannot choose it: that is least where every edge is alone in its window.
So lengths are compared by how alike their windows are, a cosine that lone edges bring to 0.
"""

import numpy as np
import pandas as pd

from torchroles.dynamic.events import Events, Kind
from torchroles.dynamic.windows import parse_window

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
_PRICE = 0.04


def compare_scales(events: Events, kind: Kind) -> pd.DataFrame:
    """One row for each candidate length; the highest ``score`` is ``chosen``.

    ``recurrence`` is the similarity of one window to the next: its mean less its deviation. It
    peaks at a period with which the stream repeats. ``separation`` is how much more alike the two
    halves of a window are than two halves across a boundary. It peaks at a period with which the
    stream changes. Similarity is the mean of two cosines, over edges and over nodes, of the
    square roots of the counts of events.
    """
    span = float(events.time[-1]) - float(events.time[0]) + 1
    rules = {n: parse_window(n, kind.is_clock) for n in (_CLOCK if kind.is_clock else _STEPS)}
    names = [name for name, rule in rules.items() if span / rule.length <= _MOST_WINDOWS]
    # A window as long as the times' resolution is allowed however few there are.
    gaps = np.diff(events.time)
    resolution = (
        gaps[gaps > 0].min() if gaps.any() else rules["1D" if kind.is_clock else names[0]].length
    )
    longest = max(span / (_FEWEST_WINDOWS - 1), resolution)
    names = [name for name in names if rules[name].length <= longest] or names[:1]
    names = [name for name in names if rules[name].length >= resolution] or names[-1:]
    views = [
        _sample(events.pairs(kind.directed), events.time),
        _sample(events.ends.ravel(), np.tile(events.time, 2)),
    ]
    rows = []
    for name in names:
        start, width = rules[name].first(int(events.time[0])), int(rules[name].length)
        count = (int(events.time[-1]) - start) // width + 1
        halves = [((time - start) // width * 2 + ((time - start) % width * 2 >= width), item)
                  for item, time in views]  # fmt: skip
        alike, weight = np.mean([_cosines(h // 2, item, count) for h, item in halves], axis=0)
        near, mass = np.mean([_cosines(h, item, 2 * count) for h, item in halves], axis=0)
        mean = _average(alike, weight)
        recurrence = max(mean - np.sqrt(_average((alike - mean) ** 2, weight)), 0)
        within, across = (_average(near[side::2], mass[side::2]) for side in (0, 1))
        separation = max(within - across, 0) if count > 1 else 0.0
        price = _PRICE * np.log2(width / rules[names[0]].length)
        score = recurrence + separation - price if recurrence + separation > 0.1 else -np.inf
        rows.append((name, count, len(events) / count, recurrence, separation, score))
    columns = ["window", "windows", "events_each", "recurrence", "separation", "score"]
    table = pd.DataFrame(rows, columns=columns)
    best = len(table) - 1 - int(table["score"].to_numpy()[::-1].argmax())
    return table.assign(score=table["score"].replace(-np.inf, np.nan), chosen=table.index == best)


def _sample(items: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All events of some of the items, which are numbered from 0."""
    items = np.unique(items, return_inverse=True)[1]
    kept = items % (len(items) // _SAMPLE + 1) == 0
    return items[kept], time[kept]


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
