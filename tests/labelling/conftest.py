import pytest

from vection.simulation import Scene, save


@pytest.fixture(scope="session")
def ride(tmp_path_factory):
    """45 frames. A board comes into view after about 25."""
    folder = tmp_path_factory.mktemp("labelling") / "<b id='injected'>ride"
    save(Scene("carried", seconds=4.5, fps=10, size=(480, 300)), folder)
    return folder
