"""CONTRIBUTING.md keeps up with the repository."""

import re

from tests.support.data import DATA_SETS, ROOT

PAGE = (ROOT / "CONTRIBUTING.md").read_text()


def test_it_says_where_each_data_set_comes_from():
    assert set(re.findall(r"^\| `([\w-]+)/` \|", PAGE, re.MULTILINE)) == set(DATA_SETS)


def test_the_source_files_and_pages_that_it_names_exist():
    names = {*re.findall(r"`(\w+/[a-z_/]+\.py)`", PAGE), *re.findall(r"\]\(([^)#]+)", PAGE)}
    folders = (ROOT, ROOT / "engine" / "meetpass_engine", ROOT / "daemon" / "meetpass")
    assert names and {name for name in names if not any((one / name).exists() for one in folders)} == set()
