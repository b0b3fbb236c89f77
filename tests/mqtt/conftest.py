import pytest

from tests.mqtt.rig import Rig
from tests.support.mosquitto import Mosquitto


@pytest.fixture(autouse=True)
def _prompt_stops(monkeypatch):
    monkeypatch.setattr("nightflow_drivers.mqtt.subscriber.POLL_S", 0.02)


@pytest.fixture
def short_shutdown(monkeypatch):
    """For tests that stop a driver whose sink will never confirm."""
    monkeypatch.setattr("nightflow_drivers.mqtt.subscriber._SHUTDOWN_WAIT_S", 0.2)


@pytest.fixture
def rig(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield Rig(tmp_path, broker)


@pytest.fixture(params=["5", "3.1.1"])
def both(request, rig):
    """The rig, under each version of the protocol."""
    rig.options["protocol"] = request.param
    return rig
