"""The package keeps its shape: imports point one way, and the public names are the documented ones."""

import ast
import importlib.util
import re
from collections import Counter
from pathlib import Path

import pytest
import rustworkx

import qhl_mps as qhl

PACKAGE = Path(qhl.__file__).parent
LAYERS = [
    "common",
    "operators",
    "backends",
    "formats",
    "circuits",
    "steps",
    "protocols",
    "results",
    "learning",
    "counts",
    "analysis",
    "forecasting",
    "improving",
    "study",
    "plots",
    "cli",
    "__main__",
    "__init__",
]
SOURCES = {path.relative_to(PACKAGE).with_suffix("").parts: path.read_text() for path in PACKAGE.rglob("*.py")}


def imported(parts, source):
    """The full name of everything that a module imports, however the import is spelled."""
    package = ".".join(["qhl_mps", *parts[:-1]])
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def upward_imports(parts, source):
    rank = {name: position for position, name in enumerate(LAYERS)}
    rank |= dict.fromkeys(set(qhl.__all__) - set(LAYERS), rank["__init__"])
    ours = [name for name in imported(parts, source) if name.partition(".")[0] == "qhl_mps"]
    return [name for name in ours if rank.get([*name.split("."), "__init__"][1], -1) > rank.get(parts[0], -1)]


def test_imports_point_only_downward():
    assert {parts[0] for parts in SOURCES if len(parts) > 1} <= set(LAYERS)
    assert {parts: found for parts, source in SOURCES.items() if (found := upward_imports(parts, source))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "from ..study.runner import run",
        "from .. import study",
        "from qhl_mps.study import runner",
        "import qhl_mps.study.runner",
        "import qhl_mps",
        "from qhl_mps import learn",
    ],
)
def test_every_spelling_of_an_upward_import_is_seen(line):
    assert upward_imports(("operators", "pauli"), line)


def circles(sources):
    """Groups of modules that import each other, be it within a function or only for types."""
    modules = {".".join(["qhl_mps", *parts]).removesuffix(".__init__"): parts for parts in sources}
    graph = rustworkx.PyDiGraph()
    node_of = {name: graph.add_node(name) for name in modules}
    for name, parts in modules.items():
        for other in imported(parts, sources[parts]):
            other = other if other in modules else other.rpartition(".")[0]
            if other in modules:
                graph.add_edge(node_of[name], node_of[other], None)
    groups = rustworkx.strongly_connected_components(graph)
    return [sorted(graph[node] for node in group) for group in groups if len(group) > 1]


def test_there_is_no_circle_of_imports():
    hidden = {
        ("room", "a"): "def late():\n    from .b import B",
        ("room", "b"): "if TYPE_CHECKING:\n    from . import c",
        ("room", "c"): "import qhl_mps.room.a",
        ("room", "d"): "from .a import late",
    }
    assert circles(hidden) == [["qhl_mps.room.a", "qhl_mps.room.b", "qhl_mps.room.c"]]
    assert circles(SOURCES) == []


def test_a_class_name_names_one_class():
    nodes = (node for source in SOURCES.values() for node in ast.walk(ast.parse(source)))
    uses = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in uses.items() if count > 1] == []


def test_every_public_name_exists_and_is_in_the_manual():
    docs = Path(__file__).parents[1] / "docs"
    listed = re.findall(r"^::: qhl_mps\.(\w+)$", (docs / "reference.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(qhl.__all__)
    for module in (qhl, qhl.plots):
        for name in module.__all__:
            assert getattr(module, name) is not None
    for name in qhl.plots.__all__:
        assert re.search(rf"`(qhl\.)?{name}\b", (docs / "library.md").read_text()), name


def private_names_of_others(source):
    """Private attributes that a module uses, and neither defines nor reaches through self."""
    nodes = list(ast.walk(ast.parse(source)))
    used = [node for node in nodes if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr)]
    own = {node.attr for node in used if isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    return {node.attr for node in used} - own - {"_replace", "_asdict", "_fields", "_exit"}


def test_no_module_reaches_into_anothers_private_attributes():
    assert private_names_of_others("trajectory._steps") == {"_steps"}
    assert {parts: found for parts, source in SOURCES.items() if (found := private_names_of_others(source))} == {}


CONSTRUCTORS = ("__init__", "__post_init__")


def traps(source):
    """Attributes that first appear outside the constructor, changes to frozen objects, and skipped constructors."""
    tree = ast.parse(source)
    found = {"forced change"} if re.search(r"object\.__setattr__|__dict__\[|PrivateAttr", source) else set()
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        methods = [node for node in kind.body if isinstance(node, ast.FunctionDef)]
        stored = {
            (node.attr, method.name in CONSTRUCTORS)
            for method in methods
            for node in ast.walk(method)
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
        }
        found |= {f"{kind.name}.{name}" for name, _ in stored if (name, True) not in stored}
        has_parent = any(not ast.unparse(base).startswith(("ABC", "Generic", "Protocol")) for base in kind.bases)
        for method in methods:
            if method.name == "__init__" and has_parent and "super().__init__" not in ast.unparse(method):
                found.add(f"{kind.name} skips its parent")
    return found


@pytest.mark.parametrize(
    ("source", "trap"),
    [
        ("class A:\n    def run(self): self.late = 1", "A.late"),
        ("class A(B):\n    def __init__(self): self.early = 1", "A skips its parent"),
        ("object.__setattr__(frozen, 'x', 1)", "forced change"),
    ],
)
def test_each_kind_of_trap_is_seen(source, trap):
    assert traps(source) == {trap}


def test_the_source_has_no_traps():
    assert {parts: found for parts, source in SOURCES.items() if (found := traps(source))} == {}


def test_the_map_of_the_code_names_every_room():
    page = (Path(__file__).parents[1] / "docs" / "contributing.md").read_text()
    rooms = {"/".join(parts[:-1]) for parts in SOURCES if len(parts) > 1}
    assert {room for room in rooms if f"`{room}`" not in page} == set()
