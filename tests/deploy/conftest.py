from contextlib import closing

import pytest

from tests.deploy.gateway import Gateway
from tests.mosquitto import Mosquitto


@pytest.fixture
def gateway(tmp_path):
    with Mosquitto() as broker, closing(Gateway(tmp_path, broker)) as gateway:
        yield gateway
