"""Each folder imports only from those before it."""

import ast
from pathlib import Path

import natloco_jax

LAYERS = ["mechanics", "orbits", "gaits", "bifurcations", "design", "driven", "io", "plots", "cli"]
PACKAGE = Path(natloco_jax.__file__).parent


def test_imports_run_one_way():
    backward = []
    for rank, layer in enumerate(LAYERS):
        for file in (PACKAGE / layer).glob("*.py"):
            for node in ast.walk(ast.parse(file.read_text("utf-8"))):
                outward = isinstance(node, ast.ImportFrom) and node.level == 2
                if outward and (node.module or "").partition(".")[0] in LAYERS[rank + 1 :]:
                    backward.append(f"{layer}/{file.name} imports {node.module}")
    assert backward == []
