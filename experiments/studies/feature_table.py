"""Features, layers and density of the sparse bins, when learning is left to stop by itself."""

import pandas as pd

import torchroles as tr
from experiments.harness import Setup

GRAPHS = {
    "barbell.edgelist": {},
    "socfb-MIT.mtx": {},
    "DD21.mtx": {},
    "Email-Enron.txt": {},
    "facebook_combined.txt": {},
    "ca-netscience.mtx": {},
    "brazil-airports.edgelist": {},
    "usa-airports.edgelist": {},
    "ia-enron-employees.edges": {"directed": True},
    "soc-sign-bitcoinalpha.csv": {"directed": True},
    "email-Eu-core.txt": {"directed": True},
    "out.moreno_crime_crime": {},
    "cora.zip": {"member": "cora.cites"},
}


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    learner, rows = tr.FeatureLearner(scaling="bins", max_layers=None, max_features=None), []
    for name in list(GRAPHS)[: setup.pick(None, 1)]:
        graph, row = setup.graph(name, **GRAPHS[name]), {"graph": name}
        for level in ("edge", "node"):
            found = learner.learn(graph, level)
            row[f"{level} features"] = sum(found.layer_sizes)
            row[f"{level} layers"] = len(found.layer_sizes)
            row[f"{level} density"] = found.density
        rows.append(row)
    return {"features": pd.DataFrame(rows)}
