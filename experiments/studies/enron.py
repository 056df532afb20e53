"""The paper's Enron experiment: roles are learned on the first year, and followed by month.

The roles stay fixed, and only the months after the first year are ranked, as in the paper. It
learns on the union of the training months; the default is to stack them. Both are reported, and
the default is drawn to ``enron-timelines.png``.

A person's ``rank`` is that of their node, or of the best of their ``own`` edges. Were the order
random, half of the time it would be ``chance_rank`` or better, and ``p`` is the chance of a rank
as good as the one found. The names are inferred: the data set has only numbers.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

import torchroles as tr
from experiments.harness import Setup
from torchroles.dynamic import Drift, Timeline
from torchroles.report import plot_timelines

PEOPLE = {"Lay": 127, "Skilling": 129, "Kitchen": 107}
PAPER_ROLES = {"edge": 18, "node": 5}
SECOND_YEAR = pd.Timestamp("2000-05-01", tz="UTC")


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    """The numbers of roles, and the ranks of the three people whom the paper names."""
    year, later = _streams(setup)
    roles, ranks = [], []
    for training in setup.pick(["stacked", "union"], ["stacked"]):
        timelines = []
        for kind in (tr.EdgeRoles, tr.NodeRoles):
            settings = {"drift": Drift(math.inf), "union": training == "union"}
            model = tr.DynamicRoles("month", 12, roles=kind(setup.pick("mdl", 3)), **settings)
            model.update(year)
            timeline = Timeline.concat([model.update(later), model.pending()])
            case = {"training": training, "level": kind.level}
            roles.append(case | {"roles": timeline.num_roles, "paper": PAPER_ROLES[kind.level]})
            ranks += [case | row for row in _ranks(timeline)]
            timelines.append(timeline)
        if training == "stacked":
            figure = plot_timelines(*timelines)
            figure.savefig(setup.out / "enron-timelines.png", dpi=setup.pick(100, 30))
    return {"roles": pd.DataFrame(roles), "ranks": pd.DataFrame(ranks)}


def _streams(setup: Setup) -> list[tr.EdgeStream]:
    """The first year with one more event, which closes it; and the rest."""
    stream = tr.read_stream(setup.data / "ia-enron-employees.edges")
    names = pd.read_csv(setup.data / "ia-enron-employees-names.csv", usecols=["id", "name"])
    source, target = stream.node_ids.to_numpy()[stream.edge_index]
    time = pd.to_datetime(stream.time, utc=True)
    kept = np.flatnonzero((source != target) & setup.pick(True, time < "2000-08-01"))
    parts = np.split(kept, [time[kept].searchsorted(SECOND_YEAR) + 1])
    return [tr.EdgeStream(source[rows], target[rows], time[rows], nodes=names) for rows in parts]


def _ranks(timeline: Timeline) -> Iterator[dict[str, object]]:
    table = timeline.ranking()
    ends, total = table.filter(["source", "target", "node"]), len(table)
    for score in ("difference_entropy", "peak_surprise"):
        ranks = table[score].rank(method="max", ascending=False)
        for person, node in PEOPLE.items():
            own = ranks[(ends == node).any(axis=1)]
            if own.empty:
                continue
            # The chance that a random order has one of them among its first 1, 2, ...
            chances = hypergeom.sf(0, total, len(own), np.arange(1, total + 1))
            yield {
                "score": score,
                "person": person,
                "rank": int(own.min()),
                "chance_rank": int(np.searchsorted(chances, 0.5)) + 1,
                "p": round(chances[int(own.min()) - 1], 3),
                "own": len(own),
                "of": total,
            }
