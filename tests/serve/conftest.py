import argon2
import pytest
from serve_support import Service, site_trial

from scara_core.serve import credentials


@pytest.fixture(autouse=True)
def _cheap_hashes(monkeypatch):
    cheap = argon2.PasswordHasher.from_parameters(argon2.profiles.CHEAPEST)
    monkeypatch.setattr(credentials, "HASHER", cheap)


@pytest.fixture
def service(tmp_path):
    return Service(site_trial(tmp_path))
