"""The package's shape: imports run one way, and names are not shared."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import natloco_jax

LAYERS = [
    *("_runtime", "ode", "mechanics", "orbits", "gaits", "bifurcations", "driven", "walking"),
    *("design", "controllers", "io", "workflows", "plots", "reports", "cli"),
]
PACKAGE = Path(natloco_jax.__file__).parent
TREES = {
    file.relative_to(PACKAGE).with_suffix("").parts: ast.parse(file.read_text("utf-8"))
    for file in PACKAGE.rglob("*.py")
}


def imports(module):
    """The package's modules that `module` imports, anywhere in its text."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for name in node.names:
                yield from {base, (*base, name.name), (*base, "__init__")} & TREES.keys()


def test_each_folder_imports_only_from_those_before_it():
    backward = [
        (module, other)
        for module in TREES
        for other in imports(module)
        if module[0] in LAYERS and other[0] in LAYERS[LAYERS.index(module[0]) + 1 :]
    ]
    assert backward == []
    assert {module[0] for module in TREES if len(module) > 1} == set(LAYERS)


def test_no_modules_import_each_other_in_a_circle():
    graph = {m: {o for o in imports(m) if o[-1] != "__init__"} for m in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_runtime_touches_the_unstable_parts_of_jax():
    unstable = re.compile(r"jax\.(_src|core|extend|experimental|custom_batching|export)")
    users = {module[0] for module, tree in TREES.items() if unstable.search(ast.unparse(tree))}
    assert users == {"_runtime"}
