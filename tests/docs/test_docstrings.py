"""Runs the examples in the docstrings of public names."""

import doctest

import pytest

import scara_core
import scara_core.report
import scara_core.testing

WITH_EXAMPLES = {
    name: getattr(module, name)
    for module in (scara_core, scara_core.report, scara_core.testing)
    for name in module.__all__
    if "Examples:" in (getattr(module, name).__doc__ or "")
}


def run(name, names):
    test = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, names, name, None, 0)
    failures = []
    doctest.DocTestRunner(verbose=False).run(test, out=failures.append, clear_globs=False)
    assert not failures, "".join(failures)
    return test.globs


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded = run("load_design", {})
    run(name, {"__name__": __name__, "design": loaded["design"], "scenario": loaded["scenario"]})
