"""Lines and comments of generated files, wrapped to one width."""

import textwrap
from collections.abc import Sequence

WIDTH = 96


def wrapped(line: str, indent: int) -> str:
    """Return a statement, indented by so many spaces, and broken at spaces where it is long."""
    pad = " " * indent
    return textwrap.fill(
        line,
        WIDTH,
        initial_indent=pad,
        subsequent_indent=pad + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def paragraphs(notes: Sequence[str], prefix: str) -> str:
    """Return the notes as paragraphs, with `prefix` before each line."""
    filled = (
        textwrap.fill(
            note, WIDTH, initial_indent=prefix, subsequent_indent=prefix, break_on_hyphens=False
        )
        for note in notes
    )
    return f"\n{prefix.rstrip()}\n".join(filled)


def comment(*notes: str) -> str:
    """Return the notes as one comment of C, which nothing in them can end."""
    plain = [note.replace("*/", "* /").replace("/*", "/ *") for note in notes]
    return f"/*\n{paragraphs(plain, ' * ')}\n */"
