"""A file's content, out of its gzip or zip if it has one, and never more of it than the limit."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from genac import limits
from genac.errors import InputError, check_choice, listing
from genac.reading.options import option

BLOCK_BYTES = 2**20
ZIP = b"PK\x03\x04"
# zipfile raises RuntimeError for a password or an unknown method.
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
NO_TABLE = re.compile(
    r"(.*/)?(__macosx/.*|\..*|(read_?me|licen[cs]e|metadata).*)|.*(/|\.(pdf|html?|md|xml|json))"
)


@dataclass(frozen=True)
class Content:
    """The bytes of a file or a pipe, decompressed as they are read."""

    source: Path | bytes  # a pipe can be read only once, so its bytes are kept
    member: str | None = None  # of a zip archive

    @classmethod
    def of(cls, path: Path, choice: str | None) -> "Content":
        """Return the content at `path`. `choice` names the member of a zip of several tables."""
        content = cls(path) if path.is_file() else cls(b"".join(cls(path).blocks()))
        with content._opened() as file:
            limits.check_limit("bytes", path.stat().st_size, limits.TABLE_BYTES)
            if isinstance(file, gzip.GzipFile) or file.read(4) != ZIP:
                return content
            try:
                names = zipfile.ZipFile(file).namelist()
            except (zipfile.BadZipFile, ValueError):
                raise InputError("It is no workbook or zip archive that can be read.") from None
        if any(name.startswith(("xl/", "[Content_Types].xml", "mimetype")) for name in names):
            return content
        tables = [name for name in names if not NO_TABLE.fullmatch(name.lower())]
        if len(tables) == 1:
            return cls(content.source, tables[0])
        if not tables:
            raise InputError("It is a zip archive that holds no table.")
        if choice is None:
            remedy = option("sheet", "NAME")
            raise InputError(f"It is a zip archive of {listing(tables)}. For one, set {remedy}.")
        check_choice("file", choice, tables)
        return cls(content.source, choice)

    def blocks(self) -> Iterator[bytes]:
        """Yield the decompressed bytes in blocks. Raises `InputError` past the size limit."""
        size = 0
        with self._opened() as file:
            while block := file.read(BLOCK_BYTES):
                size += len(block)
                limits.check_limit("bytes, unpacked", size, limits.TABLE_BYTES)
                yield block

    def whole(self) -> bytes:
        """Return all the decompressed bytes. Raises `InputError` past the size limit."""
        # Measured first, so that too much is refused before it fills the memory.
        size = sum(map(len, self.blocks()))
        with self._opened() as file:
            return file.read(size)

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes] | gzip.GzipFile]:
        try:
            with ExitStack() as stack:
                file: IO[bytes] = stack.enter_context(
                    self.source.open("rb")
                    if isinstance(self.source, Path)
                    else io.BufferedReader(io.BytesIO(self.source))
                )
                if self.member is not None:
                    archive = zipfile.ZipFile(file)
                    size = archive.getinfo(self.member).file_size
                    limits.check_limit("bytes, unpacked", size, limits.TABLE_BYTES)
                    file = stack.enter_context(archive.open(self.member))
                is_gzip = file.peek(2).startswith(b"\x1f\x8b")  # type: ignore[attr-defined]
                yield gzip.GzipFile(fileobj=file) if is_gzip else file
        except DAMAGE as error:
            raise InputError(f"{getattr(error, 'strerror', None) or error}.") from None
