"""Apple's Accelerate, which is numpy's BLAS on a Mac, and which threadpoolctl cannot limit.

It reads VECLIB_MAXIMUM_THREADS as it loads. From macOS 15 on, each thread can also choose to do its calls alone.
"""

import ctypes
import functools
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_FRAMEWORK = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1


@functools.cache
def _switch() -> Any:
    if sys.platform == "darwin":
        with suppress(OSError):
            library = ctypes.CDLL(_FRAMEWORK)
            return library if hasattr(library, "BLASSetThreading") else None
    return None


@contextmanager
def single_threaded(wanted: bool) -> Iterator[None]:
    """Keep this thread's calls of Accelerate on this thread within the block, if that is wanted and possible."""
    library = _switch() if wanted else None
    if library is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)
