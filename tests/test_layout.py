"""The package keeps its shape: imports point one way, and the public names are the documented ones."""

import ast
import re
from pathlib import Path

import qhl_mps as qhl

PACKAGE = Path(qhl.__file__).parent
LAYERS = ["operators", "backends", "protocols", "learning", "analysis", "study", "plots", "progress", "cli", "__main__"]


def test_imports_point_only_downward():
    rank = {name: position for position, name in enumerate(LAYERS)}
    seen = 0
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and parts != ("__init__",):
                seen += 1
                assert rank.get((node.module or "").partition(".")[0], -1) <= rank.get(parts[0], -1), (
                    path,
                    node.module,
                )
    assert seen > 100


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "library.md").read_text()
    for module in (qhl, qhl.plots):
        for name in module.__all__:
            assert getattr(module, name) is not None
            assert re.search(rf"`(qhl\.)?{name}\b", manual), name
