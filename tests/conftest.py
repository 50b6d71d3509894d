"""Fixtures for the whole suite."""

import json

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads its own BLAS, for one_blas_thread to find)
from support import DATA, LINEAR, ROOT, WEIGHT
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
