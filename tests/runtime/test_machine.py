"""Threads, and the cache of compiled kernels."""

import os

from cobaya_modal.runtime import machine


def test_threads_follow_the_affinity_and_the_variables(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(6)), raising=False)
    for name in machine._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    assert (machine.default_threads(), machine.default_threads(shared=True)) == (6, 1)
    monkeypatch.setenv("OMP_NUM_THREADS", "4,2")
    assert (machine.default_threads(), machine.default_threads(shared=True)) == (4, 4)
    monkeypatch.setenv("OMP_NUM_THREADS", "64")
    assert machine.default_threads() == 6


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from cobaya_modal.runtime.jit import kernel

    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    compiled = kernel(lambda x: x + 1)
    assert compiled(1) == 2
    assert len(compiled.signatures) == 1
