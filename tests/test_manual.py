"""The manual says what the code does."""

import ast
import importlib
import re
from graphlib import TopologicalSorter

import pytest

from tests.support.data import ROOT

API = (ROOT / "docs" / "api.md").read_text()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENGINE = ROOT / "engine" / "meetpass_engine"


def test_the_api_example_prints_what_it_says(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    example = API.split("```python\n")[1].split("```")[0]
    exec(example, {})
    assert capsys.readouterr().out == example.split("  # ")[-1]


def test_every_public_name_exists():
    rows = re.findall(r"^\| `(meetpass_engine\S*)` \| (.*) \|$", API, re.MULTILINE)
    missing = [
        f"{module}.{name}"
        for module, names in rows
        for name in re.findall(r"`(\w+)`", names)
        if not hasattr(importlib.import_module(module), name)
    ]
    assert rows and not missing


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text()
    packages = [*ENGINE.rglob("__init__.py"), *(ROOT / "daemon" / "meetpass").rglob("__init__.py")]
    folders = {path.parent.name for path in packages} - {"meetpass", "meetpass_engine"}
    assert {folder for folder in folders if f"`{folder}/`" not in page} == set()


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("railway", set()),
        ("problem", set()),
        ("search", {"problem"}),
        ("translate", {"railway", "problem", "search"}),
        ("plan", {"railway", "problem", "search", "translate"}),
        ("checking", {"railway"}),
        ("formats", {"railway", "problem"}),
    ],
)
def test_the_engine_keeps_its_layers(folder, allowed):
    nodes = [
        node for path in (ENGINE / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    used = {module.split(".")[1] for module in modules if module.startswith("meetpass_engine.")}
    assert used <= {folder, "errors", *allowed}


def test_the_engine_has_no_import_circle():
    imports = {}
    for path in ENGINE.rglob("*.py"):
        name = ".".join(path.relative_to(ENGINE.parent).with_suffix("").parts)
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        imports[name] = {node.module for node in nodes}
        imports[name] |= {f"{node.module}.{alias.name}" for node in nodes for alias in node.names}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("meetpass_engine.plan.store") < order.index("meetpass_engine.live.planner")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?://|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
