"""The shells of a box, and the shapes of its triangles."""

import numpy as np
import pytest

import cobaya_modal as cm
from cobaya_modal.lattice import shapes
from cobaya_modal.lattice.wavevectors import Lattice


def test_the_lattice_has_the_known_shells():
    for kmax, modes, shells, mesh in (("24.5kf", 61546, 500, 73), ("13.5kf", 10376, 152, 40)):
        lattice = Lattice.checked(1500, "1.5kf", kmax)
        assert (lattice.sizes.sum(), lattice.shells.size, lattice.exact_mesh) == (
            modes,
            shells,
            mesh,
        )


@pytest.mark.parametrize("rounding", [1 - 1e-13, 1, 1 + 1e-13])
def test_rounding_never_moves_a_shell(rounding):
    kf = 2 * np.pi / 700 * rounding
    shells = Lattice.checked(700, 2 * kf, 5 * kf).shells
    assert (shells[0], shells[-1]) == (4, 24)


def test_shapes_add_up_to_the_known_numbers():
    blocks = list(shapes.count_shapes(Lattice.checked(1500, "1.5kf", "13.5kf")))
    counts = np.concatenate([block.counts for block in blocks])
    assert (counts.size, counts.sum()) == (100_055, 50_098_890)


def test_the_limit_of_shapes_is_stated():
    with pytest.raises(cm.ModalError, match="stop at 100 k_f"):
        next(shapes.count_shapes(Lattice.checked(1000, "1.5kf", "101kf")))
