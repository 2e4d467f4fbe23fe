import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are not ours to ship."""
    if not os.environ.get("VECTION_DATA"):
        pytest.skip("VECTION_DATA is not set")
    return Path(os.environ["VECTION_DATA"])
