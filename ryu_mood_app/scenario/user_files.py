"""Opens a scenario, or a file that it names, in any usual encoding."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ryu_mood_app.model.long_text import LongText, long_text, read_at_most

_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding *= *["'](?P<encoding>[\w.-]+)""")
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_ARCHIVE_STARTS = (
    b"PK\x03\x04",  # zip, and so .xlsx and .ods
    b"\xd0\xcf\x11\xe0",  # .xls
    b"\x1f\x8b",  # gzip
)


class UserFile:
    """A text file, decoded a piece at a time so that a large one fits in memory. Raises ValueError."""

    def __init__(self, path: Path, largest_bytes: int) -> None:
        try:
            with path.open("rb") as file:
                data = read_at_most(file, largest_bytes)
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        if data is None:
            raise ValueError(f"{path} is larger than the limit of {largest_bytes // 1024:,} KiB")
        if data.startswith(_ARCHIVE_STARTS):
            raise ValueError(f"{path} is a workbook or an archive; unpack it, or save the sheet as CSV")
        try:
            self._text = _decoded(data)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def is_empty(self) -> bool:
        return not any(map(str.strip, self.pieces()))

    def pieces(self) -> Iterator[str]:
        """With plain line ends, and without the fences around text that was copied from Markdown."""
        for piece in self._text.pieces():
            if "```" in piece:  # far quicker than the pattern
                yield _CODE_FENCE.sub("", piece)
            else:
                yield piece

    def whole(self) -> str:
        return "".join(self.pieces())


def _decoded(data: bytes) -> LongText:
    """An XML file's declaration counts unless the file is UTF-8, as an editor may have saved it since."""
    declared = _XML_ENCODING.match(data)
    if declared:
        for encoding in ("utf-8", declared["encoding"].decode()):
            with suppress(ValueError, LookupError):
                return LongText(data, encoding)
    return long_text(data)
