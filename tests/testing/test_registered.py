"""Every registered component passes the conformance kit, or declares why not."""

import pytest
from component_samples import BUILT_IN, SAMPLES
from support import DATA

from scara_core import Registry
from scara_core.design.serialization import Reader
from scara_core.registry.hooks import CATEGORIES
from scara_core.testing import assert_conforms


def test_the_samples_are_those_of_the_registered_components():
    assert not [f for f in Registry.installed().failures if f.provider == "scara-core"]
    sampled = {(category, kind) for category, kinds in SAMPLES.items() for kind in kinds}
    assert sampled == {(entry.category, entry.kind) for entry in BUILT_IN}


@pytest.mark.parametrize("entry", BUILT_IN, ids=lambda entry: f"{entry.category}-{entry.kind}")
def test_conforms(entry):
    samples = SAMPLES[entry.category].get(entry.kind)
    assert samples, f"add a sample configuration of {entry.kind!r} to SAMPLES"
    reader = Reader(Registry(components=tuple(BUILT_IN)), DATA)
    for fields in samples:
        assert_conforms(
            reader.read(CATEGORIES[entry.category][0], {"kind": entry.kind} | fields, "")
        )
