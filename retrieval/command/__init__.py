"""The `jaxpt` command. Libraries that are slow to import load only after the arguments parse."""

import atexit
import contextlib
import errno
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from retrieval.command.arguments import parser
from retrieval.errors import RetrievalWarning, WriteError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _show_warning(
    message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _discard_output() -> None:
    """Send stdout to the null device, or Python would retry the write at exit and change status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explained(error: Exception, resumable: bool) -> str:
    """Return an error's message, with advice if the disk is full."""
    if not isinstance(error, OSError) or error.errno not in _NO_ROOM:
        return str(error)
    if not error.filename:  # Errors from our own files always carry a file name.
        error = WriteError(error.errno, error.strerror, "the standard output")
        with contextlib.suppress(OSError):
            _discard_output()
    advice = f"{error}. Make room, and run it again"
    return f"{advice} with --resume" if resumable else advice


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # A pipe's default encoding may lack µ or χ.
    gc.set_threshold(100_000)  # Imports and tracing make millions of objects, but little garbage.
    atexit.register(gc.freeze)  # This spares Python from scanning those objects at exit.
    options = parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", RetrievalWarning)
        warnings.showwarning = _show_warning
        try:
            module, _, function = options.action.partition(":")
            getattr(importlib.import_module(f"retrieval.command.{module}"), function)(options)
            sys.stdout.flush()
        except BrokenPipeError:
            _discard_output()
        except (ValueError, OSError) as error:
            if os.environ.get("JAXPT_TRACEBACK"):
                raise
            print(f"jaxpt: error: {_explained(error, hasattr(options, 'resume'))}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            advice = " Run it again with --resume to go on." if hasattr(options, "resume") else ""
            print(f"\njaxpt: interrupted.{advice}", file=sys.stderr)
            return 130
    return 0
