"""Write a file whole or not at all, without changing what kind of file it is."""

import os
import shutil
import stat
import sys
import uuid
from contextlib import suppress
from pathlib import Path


def _standard_stream(status: os.stat_result) -> int | None:
    """The descriptor of standard output or standard error, if that is the same file."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def _can_replace(path: Path, status: os.stat_result) -> bool:
    """A rename would destroy a pipe or a device, and cut off a hard link or an open descriptor."""
    folder = path.parent.resolve()
    is_descriptor = folder.match("/dev/fd") or folder.match("/proc/*/fd")
    return stat.S_ISREG(status.st_mode) and status.st_nlink == 1 and not is_descriptor


def _replace(target: Path, content: bytes, old: os.stat_result | None) -> None:
    """Write a temporary file with the `old` file's owner and permissions, and rename it."""
    draft = target.with_name(f".jaxdt-{uuid.uuid4().hex}.tmp")
    mode = 0o666 if old is None else 0o600  # private until it has the old file's permissions
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old is not None:
                new = os.fstat(file.fileno())
                if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
                    os.chown(draft, old.st_uid, old.st_gid)
                shutil.copystat(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.utime(draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file so that a crash or a full disk leaves the old one, never part of the new one.

    An existing file keeps its owner and permissions, and a symbolic link is followed. Whatever a
    rename cannot replace faithfully, such as a pipe, is written in place.
    """
    path, in_place = Path(path), False
    try:
        old = path.stat() if path.exists() else None
        stream = None if old is None else _standard_stream(old)
        if old is None:
            return _replace(path.resolve(), content, None)
        if stream is None and _can_replace(path, old):
            with suppress(PermissionError):  # the folder is read-only, or the file is not ours
                return _replace(path.resolve(), content, old)
        in_place = True
        if stream is not None:  # opening it again would erase what has been printed
            (sys.stdout if stream == 1 else sys.stderr).flush()
        with open(path if stream is None else os.dup(stream), "wb") as file:
            file.write(content)
    except BrokenPipeError:
        raise
    except OSError as error:
        intact = "" if in_place else " What was saved before is intact."
        raise OSError(
            f"{path} cannot be written ({error.strerror}).{intact} Free some space or choose "
            "another place."
        ) from error
