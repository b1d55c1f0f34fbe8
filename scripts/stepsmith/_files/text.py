"""The one place where users' files become text."""

import codecs
import gzip
import logging
import stat
import zlib
from pathlib import Path

from stepsmith._errors import StudyError

_LOG = logging.getLogger("stepsmith")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _unpacked_size(path: Path, most: int) -> int:
    """Counted without keeping it, since a small file can unpack to any size."""
    size = 0
    with gzip.open(path) as stream:
        while size <= most and (chunk := stream.read(2**20)):
            size += len(chunk)
    return size


def read_bytes(path: Path, most: int) -> bytes:
    """The content, unpacked if it is gzipped, of a file of at most `most` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device may never end
            raise OSError("it is not a plain file")
        with path.open("rb") as stream:
            is_packed = stream.read(2) == b"\x1f\x8b"
        if max(status.st_size, _unpacked_size(path, most) if is_packed else 0) > most:
            raise OSError(f"it is larger than the limit, {most:,} bytes")
        return gzip.decompress(path.read_bytes()) if is_packed else path.read_bytes()
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise StudyError(
            f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None


def read_text(path: Path, most: int) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    content = read_bytes(path, most)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) // 4:
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = _read_code_page(path, content, content[: error.start].count(b"\n") + 1, encoding)
    if "\0" in text:
        raise StudyError(f"{path}: this is not a text file; save it as UTF-8 text")
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_code_page(path: Path, content: bytes, line: int, tried: str) -> str:
    problem = f"{path}, line {line}: this is not {tried.upper()} text"
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        text = "\0"
    if tried != "utf-8" or "\0" in text:
        raise StudyError(f"{problem}; save it as UTF-8")
    # Code pages agree on digits and signs, so a wrong guess can garble a name but no number.
    _LOG.warning("%s; reading it as Windows-1252", problem)
    return text
