"""An error keeps its class and its parts on the way up, and between processes."""

import pickle

import pytest

from scara_core import InputError
from scara_core.base.errors import Mend, PluginRaised, Refusal, located
from scara_core.engine.checks import InvalidProbabilities
from scara_core.tables.values import OutOfRange


def test_a_place_goes_in_front_of_the_problem_and_leaves_the_mend():
    with pytest.raises(OutOfRange) as caught, located("file.csv"), located("row 2"):
        raise OutOfRange("age is too high.", "Correct it.")
    assert str(caught.value) == "file.csv: row 2: age is too high. Correct it."
    assert caught.value.args == (str(caught.value),)
    assert caught.value.problem == "file.csv: row 2: age is too high."
    assert caught.value.mend == Mend("Correct it.")


def test_a_plugins_own_class_of_error_is_kept():
    class TooHot(InputError):
        def __init__(self, degrees):
            super().__init__(f"{degrees} is too hot.")

    with pytest.raises(TooHot, match=r"^\[allocation\]: 99 is too hot"), located("[allocation]"):
        raise TooHot(99)


@pytest.mark.parametrize(
    "error",
    [
        Refusal("it is late.", Mend("Run a command.", for_sites="Ask.", changes_design=True)),
        PluginRaised("'mine'", "KeyError", "'B'", "(rules.py, line 3)"),
        InvalidProbabilities("'mine'", "patient 3", [0.5, 0.6]),
    ],
)
def test_an_error_comes_whole_from_a_worker(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
