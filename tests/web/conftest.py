import pytest

from tests.web.station import Station, write_site


@pytest.fixture
def station(tmp_path):
    with Station(write_site(tmp_path)) as running:
        yield running


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    """For tests that change nothing."""
    with Station(write_site(tmp_path_factory.mktemp("station"))) as running:
        yield running
