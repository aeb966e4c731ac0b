import os
from collections import Counter

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
# The tests already run on both cores, where a second BLAS thread would only wait in a busy loop.
# NumPy reads this when it is first imported.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    import numpy as np

    return np.random.default_rng(12)


@pytest.fixture(autouse=True)
def _matplotlib_settings():
    """A study's figures change Matplotlib's global settings, which must not reach the next test."""
    import matplotlib

    with matplotlib.rc_context():
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test with `quick_one_in(n)`, every nth case is quick, and the others are slow."""
    seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("quick_one_in"):
            if seen[item.function] % marker.args[0]:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1
