"""How many threads to use, and how BLAS shares the cores with them."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the thread pools are listed)
import threadpoolctl

from copulakit.errors import InputError


@functools.cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread while any block needs that, however blocks nest or overlap."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None
        self._threads = 1

    def threads(self) -> int:
        """How many threads BLAS has when it is not held."""
        with self._lock:
            return self._threads if self._users else self._current()

    @staticmethod
    def _current() -> int:
        return max((pool["num_threads"] for pool in _blas().info()), default=os.cpu_count() or 1)

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._threads, self._limit = self._current(), _blas().limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


#: Within this block BLAS does not compete with copulakit's own threads.
serial_blas = _SerialBlas()


# Below this many coefficients, BLAS's threads cost more than they save.
_THREADED_ALGEBRA = 3000


def blas_for(coefficients: int) -> contextlib.AbstractContextManager[None]:
    """The use of BLAS's threads that suits a model's size. They change its rounding, so fit and inference share it."""
    return serial_blas() if coefficients < _THREADED_ALGEBRA else contextlib.nullcontext()


def thread_count() -> int:
    """COPULAKIT_THREADS, or as many threads as BLAS was given, up to eight."""
    if chosen := os.environ.get("COPULAKIT_THREADS"):
        if not (chosen.isdecimal() and int(chosen) > 0):
            raise InputError(f"COPULAKIT_THREADS must be a positive integer, not {chosen!r}.")
        return int(chosen)
    return min(8, serial_blas.threads())
