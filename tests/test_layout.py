"""Rules of the source that ruff and the import contracts cannot state."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
CLASSES = [
    (str(path.relative_to(ROOT)), node)
    for package in ("engine", "connectors")
    for path in sorted((ROOT / package).rglob("*.py"))
    for node in ast.walk(ast.parse(path.read_text()))
    if isinstance(node, ast.ClassDef)
]


def test_no_two_classes_share_a_name():
    paths = defaultdict(list)
    for path, node in CLASSES:
        paths[node.name.lstrip("_")].append(path)
    assert "Engine" in paths
    assert {name: found for name, found in paths.items() if len(found) > 1} == {}


def test_every_class_opens_its_docstring_with_a_line_that_stands_alone():
    def first_line(node):
        return (ast.get_docstring(node) or "").partition("\n")[0]

    assert [(path, node.name) for path, node in CLASSES if not first_line(node).endswith(".")] == []


def test_every_path_that_the_manual_names_exists():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    pattern = re.compile(r"`((?:engine|connectors|tests|benchmarks|deploy)/[\w./-]*)`")
    named = {(page.name, path) for page in pages for path in pattern.findall(page.read_text())}
    assert named
    assert sorted(each for each in named if not (ROOT / each[1]).exists()) == []
