"""Checks that packages use each other only through their public interfaces: `python infra/check_layout.py`.

A package's interface is its `__init__`: a docstring with its job, and `__all__`. The direction of imports is left to
import-linter, which cannot see attributes, nor a cycle hidden behind TYPE_CHECKING. `make lint` runs both.
"""

import ast
import graphlib
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

ROOTS = [Path(__file__).resolve().parents[1] / name for name in ("client", "lambdas")]


@dataclass
class Module:
    name: str
    package: str
    path: Path
    tree: ast.Module

    def imports(self) -> Iterator[tuple[int, str, str | None]]:
        """Yield each import's line, its module, and the name taken from it."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Import):
                yield from ((node.lineno, alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                parent = self.package.rsplit(".", node.level - 1)[0] if node.level else None
                source = ".".join(filter(None, (parent, node.module)))
                yield from ((node.lineno, source, alias.name) for alias in node.names)

    def interface(self) -> list[str]:
        for node in self.tree.body:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
                return [*ast.literal_eval(node.value), "__version__"]
        return ["__version__"]


def problems(roots: Iterable[Path]) -> list[str]:
    modules = {}
    for root in roots:
        for path in sorted(root.rglob("*.py")):
            parts = path.relative_to(root).with_suffix("").parts
            if parts[0] != "polarlambda_operations":
                name = ".".join(parts).removesuffix(".__init__")
                # A script stands above the package that holds it.
                package = f"{name}!" if parts[-1] == "__main__" else ".".join(parts[:-1])
                modules[name] = Module(name, package, path, ast.parse(path.read_bytes()))
    return [*_past_interfaces(modules), *_private_attributes(modules.values()), *_cycles(modules)]


def _past_interfaces(modules: dict[str, Module]) -> Iterator[str]:
    for module in modules.values():
        if module.name == module.package and not ast.get_docstring(module.tree):
            yield f"{module.path}: An __init__ needs a docstring that states its package's job."
        for line, source, name in module.imports():
            target = modules.get(source)
            if target is None or target.package == module.package:
                continue
            if target.name != target.package:
                yield f"{module.path}:{line}: {source} is internal to its package. Import from {target.package}."
            elif name is not None and name not in target.interface():
                yield f"{module.path}:{line}: {name} is not in the __all__ of {source}."


def _private_attributes(modules: Iterable[Module]) -> Iterator[str]:
    """Report each underscore attribute that a package uses and only other packages define."""
    defined: dict[str, set[str]] = defaultdict(set)
    used = []
    for module in modules:
        for node in ast.walk(module.tree):
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                defined[module.package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[module.package].add(node.id)
            elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
                is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
                defined[module.package].add(node.attr) if is_own else used.append((module, node))
    ours = set().union(*defined.values())
    for module, node in used:
        if node.attr in ours - defined[module.package]:
            yield f"{module.path}:{node.lineno}: {node.attr} is private to another package."


def _cycles(modules: dict[str, Module]) -> Iterator[str]:
    among_modules: dict[str, set[str]] = defaultdict(set)
    among_packages: dict[str, set[str]] = defaultdict(set)
    for module in modules.values():
        for _, source, name in module.imports():
            target = modules.get(f"{source}.{name}") or modules.get(source)
            if target is not None and target is not module:
                among_modules[module.name].add(target.name)
                among_packages[module.package] |= {target.package} - {module.package}
    for graph in (among_modules, among_packages):
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            yield f"These import each other: {' <- '.join(error.args[1])}."


if __name__ == "__main__":
    sys.exit("\n".join(problems(ROOTS)) or None)
