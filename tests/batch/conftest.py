import pytest

from vection.simulation import Scene, save


@pytest.fixture(scope="package")
def ride(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch") / "ride"
    save(Scene("room", seconds=3, size=(320, 200)), folder, truth_images=False)
    return folder
