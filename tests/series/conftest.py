import pytest

from controller.site import parse_site
from drivers.errors import InputError
from simulators.series import load_series

UNITS = {"pv": {"kind": "pv", "rated_kw": 2000}, "gård": {"kind": "load"}, "grid": {"kind": "grid"}}


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Reads text or bytes as a series, for a site in Oslo."""
    path = tmp_path_factory.mktemp("series") / "series.csv"

    def load(content, units=UNITS):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_series(
            path, parse_site({"site": {"name": "x", "timezone": "Europe/Oslo"}, "units": units})
        )

    return load


@pytest.fixture(scope="session")
def refusal(load):
    """The message, after the file's name."""

    def refusal(*arguments):
        with pytest.raises(InputError) as caught:
            load(*arguments)
        assert caught.value.source.endswith("series.csv") and "\n" not in str(caught.value)
        return str(caught.value).partition("series.csv: ")[2]

    return refusal
