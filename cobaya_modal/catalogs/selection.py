"""Selecting the objects of a catalogue by mass."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import ModalError
from .objects import Objects


def above_mass(chunks: Iterator[Objects], min_mass: float, name: str) -> Iterator[Objects]:
    """Yield the objects of at least `min_mass`."""
    largest = -math.inf
    for objects in chunks:
        assert objects.masses is not None
        largest = max(largest, objects.masses.max(initial=-math.inf))
        yield objects.take(objects.masses >= min_mass)
    if -math.inf < largest < min_mass:
        raise ModalError(
            f"{name}: the mass cut at {min_mass:g} Msun/h leaves no objects; the largest mass is "
            f"{largest:g}. Lower --min-mass, or check --mass-column and --mass-unit."
        )


def most_massive(read: Callable[[], Iterator[Objects]], count: int, name: str) -> Iterator[Objects]:
    """Yield the `count` most massive objects in their own order, reading the catalogue twice."""
    top, threshold = np.empty(0), -math.inf
    for objects in read():
        assert objects.masses is not None
        top = np.concatenate([top, objects.masses[objects.masses >= threshold]])
        if len(top) >= count:
            top.partition(len(top) - count)
            threshold = top[len(top) - count]
            top = top[top >= threshold]
    if len(top) < count:
        raise ModalError(
            f"{name}: the number density asks for {count} objects, and there are {len(top)}. "
            "Lower --number-density."
        )
    # Masses are whole numbers of particles, so many tie at the threshold. Files are ordered in
    # space, and keeping the first of them would put a step in the density.
    n_tied = int((top == threshold).sum())
    lucky = np.random.default_rng(0).permutation(n_tied) >= len(top) - count
    del top
    for objects in read():
        assert objects.masses is not None
        keep, tied = objects.masses > threshold, np.flatnonzero(objects.masses == threshold)
        keep[tied], lucky = lucky[: len(tied)], lucky[len(tied) :]
        yield objects.take(keep)
