"""Node roles as predictors of an airport's quartile of activity, in one network and across two.

Scores are the accuracy of a standardised logistic regression over 20 stratified 80/20 splits;
chance is 0.25. "Roles of the other" are learned on the other network, with the classifier fitted
here. In the transfer table the classifier comes from the other network too, and is scored on all
airports here, each network's inputs being standardised on their own.
"""

import pandas as pd
from sklearn.preprocessing import scale

import torchroles as tr
from experiments.harness import Setup
from experiments.studies._scoring import airports, classifier, split_scores, spread


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    data = {country: airports(setup, country) for country in ("brazil", "usa")}
    rank, splits = setup.pick("mdl", 2), setup.pick(20, 1)
    models = {country: tr.NodeRoles(rank).fit(graph) for country, (graph, _) in data.items()}
    within, across = {}, {}
    for here, there in (("brazil", "usa"), ("usa", "brazil")):
        (graph, labels), (other, known) = data[here], data[there]
        inputs = {
            "log degree": _log_degree,
            "node orbit counts": lambda g: tr.node_orbit_counts(g).log1p(),
            "node roles": models[here].transform,
            "roles of the other": models[there].transform,
        }
        within[here] = {
            name: spread(split_scores(compute(graph), labels, "accuracy", splits))
            for name, compute in inputs.items()
        }
        del inputs["node roles"]
        across[f"{there} to {here}"] = {
            name: classifier()
            .fit(scale(compute(other).double()), known)
            .score(scale(compute(graph).double()), labels)
            for name, compute in inputs.items()
        }
    tables = {"accuracy": within, "transfer": across}
    return {name: pd.DataFrame(x).reset_index(names="input") for name, x in tables.items()}


def _log_degree(graph: tr.Graph):
    return graph.degree()[:, None].log1p()
