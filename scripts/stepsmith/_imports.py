"""Which source files a Python file depends on, found without running it."""

import ast
import hashlib
from functools import lru_cache
from pathlib import Path

from stepsmith._python_syntax import parse_module

LIBRARY = Path(__file__).parent


def library_digest(path: Path) -> str:
    """Return a digest that changes with `path`, and with every file of the library that it uses."""
    contents = sorted(hashlib.sha256(file.read_bytes()).digest() for file in library_files(path))
    return hashlib.sha256(b"".join(contents)).hexdigest()[:16]


def library_files(path: Path) -> list[Path]:
    """Return `path`, the library's modules that it imports, and the templates that they may read.

    A template belongs to the module of the same name, as `page.html.template` does to `page.py`.
    A template with no such module belongs to every module in its folder.
    """
    modules = local_imports(path, LIBRARY.parent, "stepsmith.")
    templates = []
    for folder in sorted({module.parent for module in modules}):
        for template in sorted(folder.glob("*.template")):
            owner = folder / f"{template.name.partition('.')[0]}.py"
            if owner in modules or not owner.exists():
                templates.append(template)
    return modules + templates


def local_imports(path: Path, root: Path, prefix: str = "") -> list[Path]:
    """Return `path` and the modules below `root` that it imports, at any depth, sorted.

    With a `prefix`, only names that begin with it are followed, and not their parent packages.
    The library's packages hold no code, and its top one names every module.
    """
    found = {path}
    pending = [path]
    while pending:
        current = pending.pop()
        for level, name in _imported_names(current.read_bytes()):
            if not name.startswith(prefix):
                continue
            base = current.parents[min(level, len(current.parents)) - 1] if level else root
            stem = base.joinpath(*name.split("."))
            candidates = [stem.with_name(stem.name + ".py"), stem / "__init__.py"]
            if not prefix:
                candidates += [parent / "__init__.py" for parent in stem.parents[: name.count(".")]]
            for candidate in candidates:
                if candidate not in found and candidate.is_file():
                    found.add(candidate)
                    pending.append(candidate)
    return sorted(found)


@lru_cache(maxsize=512)
def _imported_names(source: bytes) -> list[tuple[int, str]]:
    """Return (level, dotted name) for all that the source imports, inside functions too.

    The level counts the dots of a relative import. `from a import b` gives both a.b and a, since b
    may or may not be a module.
    """
    try:
        tree = parse_module(source)
    except (SyntaxError, ValueError):
        return []  # importing it reports the error
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            prefix = f"{node.module}." if node.module else ""
            names += [(node.level, prefix + alias.name) for alias in node.names]
            if node.module:
                names.append((node.level, node.module))
    return names
