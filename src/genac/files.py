"""Where genac's own files are, and how it writes a user's."""

import errno
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from genac.errors import InputError

DESCRIPTORS = {"/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}


def bundled(name: str) -> Path:
    """Return the folder `configs` or `data`: inside an installed wheel, or else in the checkout."""
    package = Path(__file__).resolve().parent
    inside = package / "bundled" / name
    return inside if inside.is_dir() else package.parents[1] / name


@contextmanager
def writing_to(path: Path | str) -> Iterator[None]:
    """Turn any failure to write `path` during the block into an `InputError` that says why."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (OSError, RuntimeError) as error:
        # torch.save answers a failed write with an error of its own.
        cause = error if isinstance(error, OSError) else error.__context__
        if not isinstance(cause, OSError):
            raise
        is_absent = isinstance(cause, FileNotFoundError)
        reason = "its folder does not exist" if is_absent else cause.strerror or cause
        raise InputError(f"Cannot write {path}: {reason}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` atomically if the block raises nothing.

    A pipe or a device is written to directly, and an open file descriptor is appended to.
    """
    with writing_to(path):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        name = DESCRIPTORS.get(str(path), str(path))
        descriptor = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name)
        if path.exists() and not path.is_file():
            # A pipe or a device must be written to, and not replaced.
            yield path
        else:
            with _appended(int(descriptor[1])) if descriptor else _renamed(path.resolve()) as draft:
                yield draft


def encodable(text: str) -> str:
    r"""Return the text with each byte of a file name that is not UTF-8 escaped, as in `\udce9`.

    That is how stderr shows such a name, and JSON reads the escape back as the same byte.
    """
    return text.encode(errors="backslashreplace").decode()


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` as UTF-8, atomically: a failure leaves an earlier file intact."""
    with replacing(path) as draft:
        draft.write_text(encodable(text), encoding="utf-8")


@contextmanager
def _renamed(target: Path) -> Iterator[Path]:
    """Yield a draft that replaces `target` after the block, with its owner and permissions."""
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if is_replaced := target.exists():
            if not os.access(target, os.W_OK):
                raise PermissionError(errno.EACCES, "it is read-only")
            # The old file may be private, and so is the new one until it has the same permissions.
            draft.touch(0o600)
        yield draft
        with draft.open("ab") as written:
            os.fsync(written.fileno())
        if is_replaced:
            with suppress(OSError, AttributeError):  # not every user may, nor every system can
                os.chown(draft, -1, target.stat().st_gid)
                os.chown(draft, target.stat().st_uid, -1)
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _appended(descriptor: int) -> Iterator[Path]:
    """Yield a draft to append to a file that the shell has opened, which reopening would empty."""
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "draft")
        yield draft
        with draft.open("rb") as written, open(descriptor, "wb", closefd=False) as stream:
            shutil.copyfileobj(written, stream)
