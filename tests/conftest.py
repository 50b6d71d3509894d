"""Fixtures for the whole suite."""

import json

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads its own BLAS, for one_blas_thread to find)
from support import DATA, LINEAR, REDSHIFT_WEIGHT, ROOT, WEIGHT
from threadpoolctl import threadpool_limits

import cobaya_modal as cm

SHARED = ROOT.parent / "shared"


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The tests' matrices are small, and threads on busy cores only slow them."""
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout, with whole catalogues and other projects' files."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("no reference files beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def reference():
    """The results of direct sums on halos_1001.npy."""
    return json.loads((ROOT / "tests/reference/values.json").read_text())


@pytest.fixture(scope="session")
def redshift_reference():
    """The results of direct sums on moving_halos_1006.npy."""
    return json.loads((ROOT / "tests/reference/redshift.json").read_text())


@pytest.fixture(scope="session")
def pbj():
    """Multipoles of P and B from the public code PBJ 1.6.1."""
    return json.loads((ROOT / "tests/reference/pbj.json").read_text())


@pytest.fixture(scope="session")
def redshift_basis():
    """The basis of those sums."""
    return cm.Basis(
        700, "1.5kf", "11.5kf", 32, LINEAR, REDSHIFT_WEIGHT, "legendre", redshift_space=True
    )


@pytest.fixture(scope="session")
def small_redshift():
    """Modes and binned multipoles with few enough triangles for direct sums."""
    basis = cm.Basis(700, "1.5kf", "5.5kf", 25, LINEAR, REDSHIFT_WEIGHT, redshift_space=True)
    return basis, cm.Bins(700, "1.5kf", "5.5kf", "2kf", LINEAR, redshift_space=True)


@pytest.fixture(scope="session")
def halos():
    return np.load(DATA / "halos_1001.npy")


@pytest.fixture(scope="session")
def basis():
    """The basis of the PINOCCHIO fit."""
    return cm.Basis(700, "1.5kf", "11.5kf", 10, LINEAR, WEIGHT)


@pytest.fixture(scope="session")
def small_basis():
    """A basis with few enough triangles for direct sums."""
    return cm.Basis(700, "1.5kf", "5.5kf", 10, LINEAR, WEIGHT)


@pytest.fixture(scope="session")
def small_bins():
    return cm.Bins(700, "1.5kf", "5.5kf", "1kf", LINEAR)


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session", params=["modes", "bins"])
def paper(request):
    """The paper's range, and the error of each element in 298 boxes."""
    minerva = cm.read_spectrum("builtin:weight_minerva")
    if request.param == "modes":
        compression = cm.Basis(1500, "1.5kf", "24.5kf", 17, LINEAR, minerva)
    else:
        compression = cm.Bins(1500, "1.5kf", "24.5kf", "2kf", LINEAR)
    return compression, np.sqrt(np.diag(compression.gaussian_covariance(minerva)) / 298)
