"""This module collects the citation of each built-in method that has one."""

from hybridris.estimators.registry import METHODS

CITATIONS = {name: method.citation for name, method in METHODS.items() if method.citation is not None}
