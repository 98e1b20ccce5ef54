"""A key is printed as the released name, and a stored name gives its key back."""

import pytest

from scara_core.base.keys import Key


@pytest.mark.parametrize(
    ("key", "name"),
    [
        (Key("power"), "power"),
        (Key("coverage", final=True), "final_coverage"),
        (Key("bias", "B - A", final=True), "final_bias[B - A]"),
        (Key("share", "dose [5]: high]"), "share[dose [5]: high]]"),
        (Key("share", "final_"), "share[final_]"),
    ],
)
def test_a_name_and_its_key(key, name):
    assert str(key) == name
    assert Key.parse(name) == key


def test_a_detail_follows_its_subject():
    assert str(Key("verdict", "Arm 1: placebo", "superior")) == "verdict[Arm 1: placebo: superior]"
