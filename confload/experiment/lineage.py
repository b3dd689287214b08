"""Tell from source code alone whether a class descends from one of confload's bases.

A checkpoint names its model's and its score's class, which may be a user's own. Importing a module
runs it, so it is read first, and imported only if it does define such a class.
"""

import ast
import importlib
import importlib.util
import logging
import pkgutil
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder

from confload.errors import InputError, require

log = logging.getLogger(__name__)


def import_subclass(path: object, base: type, checkpoint: str) -> None:
    """Import the class that a checkpoint names, or refuse it unless it is a ``base``."""
    refusal = (
        f"{checkpoint} names {path!r}, which is not a {base.__name__} that can be found here, so "
        "it is not loaded. If it is your own class, put its module on PYTHONPATH."
    )
    parts = path.split(".") if isinstance(path, str) else []
    parts = [name for part in parts for name in part.split(":")]
    require(all(map(str.isidentifier, parts)) and _descends(parts, base, set()), refusal)
    module, spec = _module_of(parts)
    if spec is not None and module not in sys.modules and parts[0] != "confload":
        log.info("Importing %s from %s, for the checkpoint.", path, spec.origin)
    try:
        found = pkgutil.resolve_name(f"{module}:{'.'.join(parts[module.count('.') + 1 :])}")
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{checkpoint} needs {path}, which cannot be imported: {error}.") from None
    require(isinstance(found, type) and issubclass(found, base), refusal)


def _module_of(parts: list[str]) -> tuple[str, ModuleSpec | None]:
    """Return the longest start of a dotted name that is a module, without importing a package."""
    if len(parts) < 2:
        return "", None
    if parts[0] in sys.modules:
        spec = getattr(sys.modules[parts[0]], "__spec__", None)
    elif (spec := importlib.util.find_spec(parts[0])) is None:
        return "", None
    name = parts[0]
    for part in parts[1:-1]:
        folders = list(spec.submodule_search_locations or ()) if spec else []
        # By its last part alone, since a namespace package would look for its imported parent.
        inner = PathFinder.find_spec(part, folders)
        if inner is None and f"{name}.{part}" not in sys.modules:
            break
        name, spec = f"{name}.{part}", inner
    return name, spec


def _descends(parts: list[str], base: type, seen: set[str]) -> bool:
    module, spec = _module_of(parts)
    if not module or ".".join(parts) in seen:
        return False
    seen.add(".".join(parts))
    inside = parts[module.count(".") + 1 :]
    if module in sys.modules or parts[0] == "confload":
        found: object = importlib.import_module(module)
        for name in inside:
            found = getattr(found, "__dict__", {}).get(name)
        return isinstance(found, type) and issubclass(found, base)
    package = module if spec and spec.submodule_search_locations else module.rpartition(".")[0]
    sources = _made_from(_statements(spec), inside, module, package)
    return any(_descends(source.split("."), base, seen) for source in sources)


def _statements(spec: ModuleSpec | None) -> list[ast.stmt]:
    try:
        source = spec.loader.get_source(spec.name)  # type: ignore[union-attr]
        return ast.parse(source or "").body
    except (AttributeError, ImportError, SyntaxError, ValueError):
        return []


def _made_from(body: list[ast.stmt], name: list[str], module: str, package: str) -> Iterator[str]:
    """Yield the full dotted names that ``name`` is imported from, derives from or is made of."""

    def used(*nodes: ast.AST) -> Iterator[str]:
        for node in (inner for outer in nodes for inner in ast.walk(outer)):
            if isinstance(node, ast.Name | ast.Attribute):
                dotted = ast.unparse(node)
                if all(map(str.isidentifier, dotted.split("."))):
                    yield f"{module}.{dotted}"

    for node in body:
        match node:
            case ast.ClassDef(name=own) if own == name[0]:
                inner = _made_from(node.body, name[1:], module, package)
                yield from inner if name[1:] else used(*node.bases)
            case ast.FunctionDef(name=own) if [own] == name:
                yield from used(*node.body)
            case ast.Assign(targets=[ast.Name(id=own)]) if own == name[0]:
                yield from used(node.value)
            case ast.Import():
                for alias in node.names:
                    if alias.asname == name[0]:
                        yield ".".join([alias.name, *name[1:]])
                    elif not alias.asname and alias.name.split(".")[0] == name[0]:
                        yield ".".join(name)
            case ast.ImportFrom():
                home = package.rsplit(".", node.level - 1)[:1] if node.level else []
                home += [node.module] if node.module else []
                for alias in node.names:
                    if alias.name == "*":
                        yield ".".join([*home, *name])
                    elif (alias.asname or alias.name) == name[0]:
                        yield ".".join([*home, alias.name, *name[1:]])
            case ast.If() | ast.Try():
                yield from _made_from([*node.body, *node.orelse], name, module, package)
