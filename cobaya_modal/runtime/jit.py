"""Numba compilation, with a disk cache that no failure of the disk can turn into an error."""

import contextlib
import os
import sys
from collections.abc import Callable
from typing import Any

import numba
import portalocker
from numba.core import event
from numba.core.caching import FunctionCache


class _SafeCache(FunctionCache):
    """A cache that many processes can fill at once, and that recovers from damage."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Numba numbers its files from the index. Without a lock, two processes that compile
        # for different types or CPUs can take the same number and swap their machine code.
        lock = os.path.join(self.cache_path, "cobaya_modal.lock")
        with contextlib.suppress(Exception), portalocker.Lock(lock, timeout=5):
            super().save_overload(sig, data)


class _Notice(event.Listener):
    """Tells a user at a terminal, once, that the wait is for the compiler."""

    given = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("cobaya_modal.")
        if ours and not self.given and sys.stderr and sys.stderr.isatty():
            _Notice.given = True
            print("Compiling for this machine. Later runs will start sooner.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. It releases the GIL, so plain threads run it in parallel.

    Sums may be reordered into vector instructions; NaN and infinity keep their meaning.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})(
        function
    )
    # Raised when neither the install nor the user's cache folder is writable.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _SafeCache(function)
    return compiled
