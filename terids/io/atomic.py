"""Writes a file so that it appears whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from terids.core.errors import InputError
from terids.io.disk_full import explain_full_disk

Location = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_file(location: Location) -> Iterator[BinaryIO]:
    """A file to write, which appears at ``location`` only if the block ends without an error."""
    with _explain_write_errors(location):
        is_device = Path(location).exists() and not Path(location).is_file()  # or a named pipe
        target = Path(location) if is_device else Path(os.path.realpath(location))
        temporary = target if is_device else _temporary_path(target)
        file = temporary.open("wb" if is_device else "xb")
    try:
        with explain_full_disk(
            location, "Any existing file of that name is unchanged. Make room, and run again"
        ):
            with file:
                yield file
                file.flush()
                if not is_device:
                    os.fsync(file.fileno())
            if not is_device:
                with contextlib.suppress(OSError):
                    shutil.copymode(target, temporary)
                temporary.replace(target)
    finally:
        if not is_device:
            temporary.unlink(missing_ok=True)


def _temporary_path(target: Path) -> Path:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only")
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")


@contextlib.contextmanager
def _explain_write_errors(location: Location) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"cannot write {location}: its folder does not exist.") from error
    except OSError as error:
        raise InputError(f"cannot write {location}: {error.strerror}.") from error


def check_writable(location: str) -> None:
    """Fail now, rather than once the work is done."""
    path = Path(os.path.realpath(location))
    if path.is_dir():
        raise InputError(f"cannot write {location}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {location}: its folder does not exist.")
    needed = [path] * path.exists() + [path.parent] * (path.is_file() or not path.exists())
    if not all(os.access(each, os.W_OK) for each in needed):
        raise InputError(f"cannot write {location}: it is read-only, or its folder is.")
