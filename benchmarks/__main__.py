"""Run one benchmark: python -m benchmarks NAME [--quick] [--out FILE] [its own options]"""

import ast
import runpy
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def summaries() -> dict[str, str]:
    """Return the first line of each benchmark's docstring, by its name.

    The scripts are read and not imported, since some need packages that may not be installed.
    """
    sources = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("[!_]*.py"))}
    return {
        name: ast.get_docstring(ast.parse(source)).partition("\n")[0]
        for name, source in sources.items()
        if '\nif __name__ == "__main__":' in source
    }


def main() -> None:
    known, name = summaries(), sys.argv[1] if sys.argv[1:] else "--help"
    listing = "\n".join(f"  {each:17} {summary}" for each, summary in known.items())
    if name in ("-h", "--help"):
        print(f"{__doc__}\n\n{listing}")
    elif name not in known:
        sys.exit(f"There is no benchmark {name!r}. Give one of these names first:\n{listing}")
    else:
        del sys.argv[1]
        sys.path.insert(0, str(FOLDER))
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")


if __name__ == "__main__":
    main()
