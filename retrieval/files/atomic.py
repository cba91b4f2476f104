"""Atomic writes and locks, so that neither a crash nor a second run can corrupt a file."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from retrieval.errors import InputError, WriteError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` in any error from writing, since the system's error for a full disk does not."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from error


@contextlib.contextmanager
def replacing(path: Path, shared: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only once it is complete and on disk.

    Set `shared` if other processes may write the same path. Each then gets its own temporary file.
    """
    name = f"{path.name}.{uuid.uuid4().hex}" if shared else path.name
    temporary = path.with_name(f".{name}.tmp")
    with writing(path):
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def append(path: Path, text: str) -> None:
    """Append text to a file. If the write fails, the file is left as it was."""
    size = path.stat().st_size if path.exists() else 0
    try:
        with writing(path), path.open("a", encoding="utf-8") as file:
            file.write(text)
    except WriteError:
        if size:
            os.truncate(path, size)
        else:
            path.unlink(missing_ok=True)
        raise


@contextlib.contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Lock `path` while it is written. Raise if its folder is unwritable or another run has it."""
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another run is writing {path}. Wait for it to finish, or choose another output"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {path.parent}: {error.strerror}") from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def cache_folder(name: str = "") -> Path | None:
    """Return a folder in the user's cache, creating it if needed, or None if it is unwritable."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxpt" / name
        folder.mkdir(parents=True, exist_ok=True)
        return folder if os.access(folder, os.W_OK) else None
    return None
