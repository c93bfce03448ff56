"""Every public name has a full docstring, with an example that runs."""

import doctest
import inspect
import re

import pytest

import hybridris


@pytest.mark.parametrize("name", hybridris.__all__)
def test_the_docstring_names_every_argument(name):
    public = getattr(hybridris, name)
    text = inspect.getdoc(public)
    if inspect.isfunction(public):
        assert "Parameters\n---" in text
        assert "Returns\n---" in text or inspect.signature(public).return_annotation is None
        arguments = inspect.signature(public).parameters
    else:
        arguments = getattr(public, "__dataclass_fields__", ())
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    \S", text, re.MULTILINE)  # "name : type", and an indented text
    documented = set(re.findall(r"\w+", " ".join(entries)))
    assert {argument for argument in arguments if not argument.startswith("_")} <= documented


@pytest.mark.parametrize("name", hybridris.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(), []
    for test in doctest.DocTestFinder().find(getattr(hybridris, name), name, globs={}):
        runner.run(test, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)
