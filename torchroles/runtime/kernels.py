"""The decorator that every Numba kernel is compiled with."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numba

logger = logging.getLogger(__name__)


@functools.cache
def _announce() -> None:
    logger.info("Compiling CPU kernels. Later runs reuse them and start faster.")


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile ``function`` on first use, to run without the GIL, and cache it on disk.

    Kernels are serial: :func:`~torchroles.runtime.parallel_ranges` supplies the threads, because
    Numba's own threading layer is unsafe in forked DataLoader workers. ``options`` go to
    ``numba.njit``.
    """
    if function is None:
        return functools.partial(kernel, **options)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if not hasattr(dispatcher, "enable_caching"):  # NUMBA_DISABLE_JIT
        return dispatcher
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        logger.debug("No writable cache folder for %s; set NUMBA_CACHE_DIR.", function.__name__)
    compile_signature = dispatcher.compile

    def compile_and_tell(signature: Any) -> Any:
        compiled = compile_signature(signature)
        if dispatcher.stats.cache_misses:
            _announce()
        return compiled

    dispatcher.compile = compile_and_tell
    return dispatcher
