"""The examples in the docstrings of the public surface. Each runs with `np`, `pl` and a local `client`."""

import doctest
import inspect

import numpy as np
import pytest

import polarlambda


def examples():
    finder, found = doctest.DocTestFinder(), {}
    for module in (polarlambda, polarlambda.ops, polarlambda.analysis):
        for name in module.__all__:
            value = getattr(module, name)
            # Without a module, the finder also takes the members that a class got from another one.
            tests = finder.find(value, name, module=False, globs={}) if not inspect.ismodule(value) else []
            found |= {
                test.name: test for test in tests if any(doctest.SKIP not in each.options for each in test.examples)
            }
    return found


EXAMPLES = examples()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with polarlambda.Client.local() as client:
        EXAMPLES[name].globs = {"__name__": "__main__", "np": np, "pl": polarlambda, "client": client}
        result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(EXAMPLES[name])
    assert result.attempted and not result.failed


def test_the_examples_are_found():
    assert {"CodedMatrix", "CodedMatrix.submit", "PolarCode", *polarlambda.analysis.__all__} <= set(EXAMPLES)
