"""A file's content, decompressed or out of its zip, and never more of it than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from genac import limits
from genac.errors import InputError, check_choice, listing
from genac.tables.reading.options import option

BLOCK_BYTES = 2**20
ZIP = b"PK\x03\x04"
# zipfile raises RuntimeError for a password or an unknown method.
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
NO_TABLE = re.compile(
    r"(.*/)?(__macosx/.*|\..*|(read_?me|metadata).*|licen[cs]e(\.txt)?)|"
    r".*(/|\.(pdf|html?|md|xml|json))"
)
DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class Content:
    """The bytes of a file or a pipe, decompressed as they are read."""

    source: Path | bytes  # a pipe can be read only once, so its bytes are kept
    member: str | None = None  # of a zip archive
    sheet: str | None = None  # of a workbook

    @classmethod
    def of(cls, path: Path, choice: str | None) -> "Content":
        """Return the content at `path`. `choice` names a sheet, a zip's member, or member/sheet."""
        source = path if path.is_file() else b"".join(cls(path).blocks())
        content = cls(source, sheet=choice)
        with content._opened() as file:
            limits.check_limit("bytes", path.stat().st_size, limits.TABLE_BYTES)
            if not isinstance(file, io.BufferedReader) or file.read(4) != ZIP:
                return content
            try:
                names = zipfile.ZipFile(file).namelist()
            except (zipfile.BadZipFile, ValueError):
                raise InputError("It is no workbook or zip archive that can be read.") from None
        if any(name.startswith(("xl/", "[Content_Types].xml", "mimetype")) for name in names):
            return content
        for name in names:
            if choice and f"{choice}/".startswith(f"{name}/"):
                return cls(source, name, choice[len(name) + 1 :] or None)
        tables = [name for name in names if not NO_TABLE.fullmatch(name.lower())]
        if not tables:
            raise InputError("It is a zip archive that holds no table.")
        if tables[1:]:
            if choice is not None:
                check_choice("file", choice, tables)
            remedy = option("sheet", "NAME")
            raise InputError(f"It is a zip archive of {listing(tables)}. For one, set {remedy}.")
        return cls(source, tables[0], choice)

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
    def _opened(self) -> Iterator[IO[bytes]]:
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
                start = file.peek(8)  # type: ignore[attr-defined]
                for signature, decompressor in DECOMPRESSORS.items():
                    if re.match(signature, start):
                        file = stack.enter_context(decompressor(file))
                yield file
        except DAMAGE as error:
            raise InputError(f"{getattr(error, 'strerror', None) or error}.") from None
