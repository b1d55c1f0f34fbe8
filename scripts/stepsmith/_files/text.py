"""Reading users' files as bytes or as text, in any common encoding and within a size limit."""

import codecs
import gzip
import logging
import stat
import zlib
from pathlib import Path

from stepsmith._errors import StudyError

_LOG = logging.getLogger("stepsmith")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _unpacked_size(path: Path, most: int) -> int:
    """Return the unpacked size of a gzip file, counting only until it passes `most` bytes.

    Nothing is kept, since a small file can unpack to any size.
    """
    size = 0
    with gzip.open(path) as stream:
        while size <= most and (chunk := stream.read(2**20)):
            size += len(chunk)
    return size


def read_bytes(path: Path, most: int) -> bytes:
    """Return a file's content, unpacked if it is gzipped. Refuse more than `most` bytes."""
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
    """Return the text of a file of at most `most` bytes, with Unix line ends.

    It may be in UTF-8, UTF-16, UTF-32 or Windows-1252.
    """
    content = read_bytes(path, most)
    encoding = _likely_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        text = _read_code_page(path, content, line, encoding)
    if "\0" in text:
        raise StudyError(f"{path}: this is not a text file; save it as UTF-8 text")
    # Byte order marks, zero-width and non-breaking spaces, and the end mark of DOS files.
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _likely_encoding(content: bytes) -> str:
    """Return the encoding that a byte order mark or the first bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    head = content[:200]
    if head.count(0) <= len(head) // 4:
        return "utf-8"
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _read_code_page(path: Path, content: bytes, line: int, tried: str) -> str:
    """Return as Windows-1252 the content that failed at `line` in the encoding `tried`."""
    problem = f"{path}, line {line}: this is not {tried.upper()} text"
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        text = None
    if tried != "utf-8" or text is None or "\0" in text:
        raise StudyError(f"{problem}; save it as UTF-8")
    # Code pages agree on digits and signs, so a wrong guess can garble a name but no number.
    _LOG.warning("%s; reading it as Windows-1252", problem)
    return text
