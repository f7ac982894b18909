"""Write reference/api.md, the API reference, from the docstrings. It needs TRIQS, to import Solver."""

import argparse
import ast
import dataclasses
import difflib
import importlib.util
import inspect
import pkgutil
import re
import sys
import textwrap
from functools import cached_property
from pathlib import Path

import triqs_vared
from triqs_vared import plot

PAGE = Path(__file__).parent / "reference" / "api.md"
CTHYB_PATHS = ("solver", "solver_core", "version", "tail_fit", "util", "multiplet_tools")
RETURNED_UNANNOTATED = ("SolverResults",)
"""Classes that stand in for one of TRIQS's, so that an annotation need not name them."""
WIDTH = 110

HEAD = """\
# API reference

`./run exec python doc/make_api.py` writes this page from the docstrings. `Array` is a NumPy array. The topics are
explained in [Problems and options](problems.md), [Results](results.md) and [Coming from CTHYB](cthyb.md).
"""


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] == "triqs_vared"


def is_public(name):
    return not name.startswith("_")


def public_names(module):
    """Without ``__all__``, what a module has defined or re-exported: our functions and classes, and plain values."""
    if hasattr(module, "__all__"):
        return sorted(module.__all__, key=str.lower)
    return sorted(name for name, it in vars(module).items() if is_public(name) and (is_ours(it) or isinstance(it, str)))


def syntax(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(inspect.unwrap(thing)))).body[0]


def prose(text):
    """A docstring as Markdown: sections such as "Args:" become lists, and reStructuredText's markup plain code."""
    text = re.sub(r":(?:func|meth|class|attr|mod):`~?", "`", text or "").replace("``", "`")
    text = re.sub(r"`doc/reference/(\w+\.md)`", r"[\1](\1)", text)

    def section(match):
        body = textwrap.dedent(match[2])
        if match[1] in ("Args", "Attributes", "Raises"):
            body = re.sub(r"^(\S[^:\n]*):", r"- `\1`:", re.sub(r"\n +", " ", body), flags=re.MULTILINE)
        elif body.startswith(">>>"):
            body = f"```pycon\n{body.rstrip()}\n```\n"
        return f"{match[1]}:\n\n{body}"

    return re.sub(r"^(\w+):\n((?: +.*\n?)+)", section, text, flags=re.MULTILINE).strip()


def signature(name, function, *, bound=False, returns=True):
    """Annotations and defaults as the source spells them, so that the page does not depend on any library's version."""
    node = syntax(function)
    if bound:
        (node.args.posonlyargs or node.args.args).pop(0)
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg) and argument.annotation and ast.unparse(argument.annotation) == "Any":
            argument.annotation = None
    result = f" -> {ast.unparse(node.returns)}" if returns and node.returns else ""
    line = f"{name}({ast.unparse(node.args)}){result}"
    lines = [""]
    for piece in re.split(r"(?<=,) (?=[*/]|\w+[:=,)])", line):
        if lines[-1] and len(lines[-1]) + len(piece) >= WIDTH:
            lines.append("   ")
        lines[-1] += f" {piece}" if lines[-1] else piece
    return "```text\n" + "\n".join(lines) + "\n```"


def declared_attributes(cls):
    """Name → (annotation, docstring) of what is assigned in a class's body, or to ``self`` in its ``__init__``."""
    found, body = {}, syntax(cls).body
    constructors = [node.body for node in body if isinstance(node, ast.FunctionDef) and node.name == "__init__"]
    for prefix, statements in [("", body), *(("self.", statements) for statements in constructors)]:
        for node, after in zip(statements, [*statements[1:], None], strict=True):
            if not isinstance(node, ast.Assign | ast.AnnAssign):
                continue
            annotation = ast.unparse(node.annotation) if isinstance(node, ast.AnnAssign) else ""
            documented = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            doc = inspect.cleandoc(str(after.value.value)) if documented else ""
            for target in getattr(node, "targets", None) or [node.target]:
                for part in getattr(target, "elts", [target]):
                    if match := re.fullmatch(re.escape(prefix) + r"([a-zA-Z]\w*)", ast.unparse(part)):
                        found.setdefault(match[1], (annotation, doc))
    return found


def members(cls):
    """The public attributes, as name → (annotation, docstring), and methods, as name → (function, whether bound)."""
    attributes, methods = {}, {}
    for base in filter(is_ours, reversed(cls.__mro__)):
        attributes |= declared_attributes(base)
        for name, member in vars(base).items():
            if not is_public(name):
                continue
            if isinstance(member, property | cached_property):
                getter = member.fget if isinstance(member, property) else member.func
                returns = getattr(syntax(getter), "returns", None) if inspect.isfunction(getter) else None
                attributes[name] = (ast.unparse(returns) if returns else "", inspect.getdoc(member) or "")
            elif inspect.isfunction(function := getattr(member, "__func__", member)):
                methods[name] = (function, not isinstance(member, staticmethod))
                attributes.pop(name, None)
    return attributes, methods


def own_doc(thing):
    """The docstring, but not one that is inherited, or made up by ``dataclass``."""
    doc = inspect.cleandoc(thing.__doc__ or "")
    return "" if dataclasses.is_dataclass(thing) and doc.startswith(f"{thing.__name__}(") else doc


def describe(name, thing, documented):
    """A class leaves out the members that it has unchanged from one of the ``documented`` classes."""
    if inspect.isfunction(inspect.unwrap(thing)):
        return [signature(name, thing), prose(own_doc(thing))]
    if not inspect.isclass(thing):
        return [f"A `{type(thing).__name__}`."]
    parts = []
    if not dataclasses.is_dataclass(thing) and is_ours(thing.__init__):
        parts.append(signature(name, thing.__init__, bound=True, returns=False))
    parts.append(prose(own_doc(thing)))
    attributes, methods = members(thing)
    if base := next((it for it in thing.__mro__[1:] if it in documented), None):
        parts.append(f"It has the attributes and methods of {link(base.__name__)}.")
        attributes, methods = (
            {key: it for key, it in own.items() if inherited.get(key) != it}
            for own, inherited in zip((attributes, methods), members(base), strict=True)
        )
    parts += attribute_lists(attributes)
    for method, (function, bound) in methods.items():
        parts += [f"#### `{name}.{method}`", signature(method, function, bound=bound), prose(own_doc(function))]
    return parts


def attribute_lists(attributes):
    """Those with a docstring get a line each, and the others share a paragraph."""
    lines, bare = [], []
    for attribute, (annotation, doc) in attributes.items():
        kind = re.sub(r"(\w+\.)?ByBlock", "dict[str, Array]", annotation)
        typed = f"`{attribute}`" + f" (`{kind}`)" * (kind not in ("", "Any"))
        if doc:
            lines.append(f"- {typed}: {' '.join(prose(doc).split())}")
        else:
            bare.append(typed)
    rest = f"{'Further attributes' if lines else 'Attributes'}: {', '.join(bare)}." if bare else ""
    return ["\n".join(lines), textwrap.fill(rest, WIDTH)]


def returned_by(thing):
    """The classes of the package that the annotations of a function's result, or of a class's members, name."""
    if inspect.isclass(thing):
        attributes, methods = members(thing)
        functions = [function for function, _ in methods.values()]
        if is_ours(getattr(thing, "__getitem__", None)):
            functions.append(thing.__getitem__)
        annotations = [annotation for annotation, _ in attributes.values()]
    else:
        functions, annotations = [thing] if inspect.isfunction(inspect.unwrap(thing)) else [], []
    annotations += [ast.unparse(node.returns) for node in map(syntax, functions) if node.returns]
    home = sys.modules[thing.__module__]
    for name in re.findall(r"\b[A-Z]\w+", " ".join(annotations)):
        # A name that is imported for type checking alone is not in the module.
        yield from classes_named(name, [home] if hasattr(home, name) else package_modules())


def classes_named(name, modules):
    found = (getattr(module, name, None) for module in modules)
    return list(dict.fromkeys(it for it in found if inspect.isclass(it) and is_ours(it)))


def package_modules():
    """Without those that need DCore, which return nothing to the user."""
    names = [it.name for it in pkgutil.walk_packages(triqs_vared.__path__, "triqs_vared.")]
    return [importlib.import_module(name) for name in names if not name.startswith("triqs_vared.interfaces.dcore.")]


def reference():
    described, contents, parts = {}, [], []

    def add_section(title, introduction, named):
        links, own = [], []
        # Of two names for one thing, its own gets the description.
        for name, thing in named:
            if callable(thing) and name == getattr(thing, "__name__", None):
                described.setdefault(thing, (title, name))
        for name, thing in named:
            place = described.setdefault(thing, (title, name)) if callable(thing) else (title, name)
            if place == (title, name):
                own.extend([f"### `{name}`", *describe(name, thing, described)])
            elif place[1] != name:
                own.extend([f"### `{name}`", f"The same as {link(place[1])}."])
            links.append(link(name))
        if own:  # the table of contents says all about a module that only repeats names
            parts.extend([f"## {title}", introduction, *own])
        contents.append(f"| {title} | {', '.join(links)} |")

    def add_module(module):
        named = [(name, getattr(module, name)) for name in public_names(module)]
        add_section(f"`{module.__name__}`", prose(module.__doc__), named)

    add_module(triqs_vared)
    returned = [cls for name in RETURNED_UNANNOTATED for cls in classes_named(name, package_modules())]
    queue = [*described, *returned]
    while queue:
        for cls in returned_by(queue.pop(0)):
            if cls not in described and cls not in returned:
                returned.append(cls)
                queue.append(cls)
    note = "Programs get these from the functions above. The modules that define them are private."
    add_section("Returned objects", note, [(cls.__name__, cls) for cls in sorted(returned, key=lambda it: it.__name__)])
    add_module(plot)
    for name in CTHYB_PATHS:
        if importlib.util.find_spec(f"triqs_vared.{name}"):
            add_module(importlib.import_module(f"triqs_vared.{name}"))
    table = "\n".join(["| place | names |", "|---|---|", *contents])
    return "\n\n".join(part.strip() for part in [HEAD, table, *parts] if part) + "\n"


def link(name):
    return f"[`{name}`](#{name.lower()})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", nargs="?", type=Path, default=PAGE)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if the page is not current")
    args = parser.parse_args()
    if "Solver" not in triqs_vared.__all__:
        sys.exit("The reference covers Solver too, so it needs TRIQS.")
    text = reference()
    if not args.check:
        args.page.write_text(text, encoding="utf-8")
    elif text != (old := args.page.read_text(encoding="utf-8")):
        sys.stdout.writelines(difflib.unified_diff(old.splitlines(True), text.splitlines(True), "page", "docstrings"))
        sys.exit(f"{args.page} is not current. Run: ./run exec python doc/make_api.py")


if __name__ == "__main__":
    main()
