import numpy as np
import pandas as pd
import pytest

import torchroles as tr


@pytest.fixture(scope="session")
def office():
    """Makes a steady log, timed in steps of 10 a window: people write within teams of eight."""

    def make(windows=14, seed=0, start=0, people=64, events=200):
        random = np.random.default_rng(seed)
        size = windows * events
        source = random.integers(people, size=size)
        inside = source // 8 * 8 + (source + random.integers(1, 8, size)) % 8
        outside = (source + random.integers(1, people, size)) % people
        target = np.where(random.random(size) < 0.95, inside, outside)
        time = 10 * start + np.arange(size) * 10 // events
        return pd.DataFrame({"source": source, "target": target, "time": time})

    return make


@pytest.fixture(scope="session")
def changing(office):
    """Eight windows of the office, and then eight in which everyone writes to three hubs."""
    hubs = office(8, seed=1, start=8, people=400)
    hubs["target"] = 1000 + np.random.default_rng(2).integers(3, size=len(hubs))
    return pd.concat([office(8), hubs], ignore_index=True)


@pytest.fixture(scope="session")
def quick():
    """Makes a DynamicRoles with few features."""

    def make(window=10, train_windows=4, kind=tr.EdgeRoles, **options):
        roles = kind(features=tr.FeatureLearner(max_layers=2, max_features=40))
        return tr.DynamicRoles(window, train_windows, roles=roles, **options)

    return make
