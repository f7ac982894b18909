"""Fail if a module of the package takes a private name from another, by import or by ``getattr``.

ruff's SLF001 sees only ``other._name``, and its PLC2701 allows all imports within one package.
"""

import ast
import sys
from pathlib import Path


def names_taken(node):
    match node:
        case ast.ImportFrom(names=aliases):
            return [alias.name for alias in aliases]
        case ast.Call(func=ast.Name("getattr" | "setattr" | "hasattr"), args=[owner, ast.Constant(str(name)), *_]):
            return [] if ast.unparse(owner) in ("self", "cls") else [name]
    return []


found = [
    f"{path}:{node.lineno}: {name} is private to another module or object"
    for path in sorted(Path(sys.argv[1]).rglob("*.py"))
    for node in ast.walk(ast.parse(path.read_bytes()))
    for name in names_taken(node)
    if name.startswith("_") and not name.endswith("_")
]
sys.exit("\n".join(found) or None)
