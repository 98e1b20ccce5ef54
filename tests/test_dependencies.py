"""The package asks for every library that it imports, and not only through another library."""

import ast
import sys
import tomllib
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SOURCES = [ROOT / "scara_core", ROOT / "plugins" / "scara_plugins"]
EXTRAS = {
    "scara_core/serve": "serve",
    "scara_core/runs/cluster.py": "cluster",
    "scara_core/testing": "testing",
}
"""The code that may import the libraries of an extra."""


def imported_libraries(file):
    modules = set()
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules.add(node.module)
    packages = {module.partition(".")[0] for module in modules}
    return packages - sys.stdlib_module_names - {source.name for source in SOURCES}


def declared_for(file):
    requirements = list(PROJECT["dependencies"])
    for place, extra in EXTRAS.items():
        if file.is_relative_to(ROOT / place):
            requirements += PROJECT["optional-dependencies"][extra]
    return {canonicalize_name(Requirement(line).name) for line in requirements}


def test_every_imported_library_is_declared():
    distributions = metadata.packages_distributions()
    seen = set()
    undeclared = {}
    for source in SOURCES:
        for file in source.rglob("*.py"):
            declared = declared_for(file)
            for library in imported_libraries(file):
                seen.add(library)
                if declared.isdisjoint(
                    map(canonicalize_name, distributions.get(library, [library]))
                ):
                    undeclared[library] = file.name
    assert {"numba", "flask"} <= seen
    assert undeclared == {}
