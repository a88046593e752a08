import gc
import ipaddress
import socket

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(20_000, 20, 20)  # each collection goes over all of Cirq and Qiskit


@pytest.fixture(autouse=True)
def thawed_heap():
    """A command freezes the heap for the rest of its process, which here runs other tests."""
    yield
    gc.unfreeze()


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    connect = socket.socket.connect

    def guarded(self, address):
        if self.family != socket.AF_UNIX:
            assert address[0] == "localhost" or ipaddress.ip_address(address[0]).is_loopback
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", guarded)


@pytest.fixture(autouse=True)
def no_real_client(monkeypatch):
    """A real client would look for credentials on the network."""

    def refuse(**_):
        raise AssertionError("a test tried to build a real Quantum Engine client")

    monkeypatch.setattr("cirq_google.cloud.quantum.QuantumEngineServiceAsyncClient", refuse)
