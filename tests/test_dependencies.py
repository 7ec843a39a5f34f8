"""pyproject.toml declares what the code imports, and the lock file agrees with it."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.data import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = {canonicalize_name(one.name): one.specifier for one in map(Requirement, PROJECT["dependencies"])}


def imported_packages():
    for path in (*(ROOT / "engine").rglob("*.py"), *(ROOT / "daemon").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_library_that_is_imported_is_declared():
    foreign = set(imported_packages()) - sys.stdlib_module_names - {"meetpass", "meetpass_engine"}
    providers = packages_distributions()
    undeclared = {
        name for name in foreign if DECLARED.keys().isdisjoint(map(canonicalize_name, providers[name]))
    }
    assert "paho" in foreign and undeclared == set()


def test_the_lock_file_has_every_dependency_within_its_bounds_and_no_test_tool():
    locked = re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "requirements.lock").read_text(), re.MULTILINE)
    names = {name for name, _ in locked}
    assert DECLARED.keys() <= names and "pytest" not in names
    assert [
        (name, version) for name, version in locked if name in DECLARED and version not in DECLARED[name]
    ] == []
