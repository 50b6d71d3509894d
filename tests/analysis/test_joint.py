"""Covariances, advice and plots of P(k) and the bispectrum together."""

import numpy as np
import pytest
from matplotlib import pyplot

import cobaya_modal as cm
from cobaya_modal import plots
from cobaya_modal.analysis.inputs import fit_input
from cobaya_modal.cli.main import main

DATA, MOCKS = "builtin:synthetic_data_redshift", "builtin:synthetic_mocks_redshift"
BLOCKS = {"n_modes": 25, "power_kmax": "24.5kf"}


@pytest.fixture(scope="module")
def from_mocks():
    return fit_input(DATA, MOCKS, **BLOCKS)


def test_the_vector_is_the_bispectrum_and_then_each_multipole(from_mocks):
    mocks = cm.load(MOCKS)
    spectra = [mocks.power, *mocks.power_multipoles.transpose(1, 0, 2)]
    vectors = np.hstack([mocks.beta_r[:, :25], *(each[:, 1:24] for each in spectra)])
    assert np.allclose(from_mocks.covariance, np.cov(vectors.T))


def test_the_analytic_variance_of_each_multipole_is_that_of_the_mocks(from_mocks):
    ours = fit_input(DATA, "analytic", **BLOCKS).covariance
    assert np.allclose(np.diag(ours)[25:], np.diag(from_mocks.covariance)[25:], rtol=0.15)


def test_the_analytic_cross_terms_are_those_of_the_mocks():
    # These boxes record the power of the whole field, as a catalogue does.
    files = [f"builtin:synthetic_{name}_24.5kf" for name in ("data", "mocks")]
    ours, theirs = (
        fit_input(files[0], each, power_kmax="24.5kf").covariance for each in ("analytic", files[1])
    )
    scale = np.outer(*[np.diag(theirs) ** 0.5] * 2)
    ours, theirs = (ours / scale)[:17, 17:].ravel(), (theirs / scale)[:17, 17:].ravel()
    assert ours @ theirs / (ours @ ours) == pytest.approx(1, abs=0.05)
    assert np.var(theirs - ours) < 0.1 * np.var(theirs)


def test_a_gaussian_covariance_says_that_it_has_no_cross_terms():
    with pytest.warns(cm.ModalWarning, match="no cross terms"):
        given = fit_input("builtin:pinocchio_redshift", "gaussian_measured", **BLOCKS)
    assert not given.covariance[:25, 25:].any()


@pytest.mark.parametrize("name", ["cov.txt", "cov.npy"])
def test_a_written_matrix_serves_a_joint_fit(in_tmp, from_mocks, name):
    assert main(["covariance", MOCKS, "--power-kmax", "24.5kf", "-o", name]) == 0
    options = {"power_kmax": "24.5kf", "n_mocks": 2000}
    assert np.allclose(
        fit_input(DATA, name, n_modes=25, **options).covariance, from_mocks.covariance
    )
    with pytest.raises(cm.ModalError, match="does not match the fit's"):
        fit_input(DATA, name, **options | {"power_kmax": "30.5kf"})


def test_a_text_matrix_serves_fewer_blocks(in_tmp):
    assert main(["covariance", MOCKS, "--power-kmax", "30.5kf", "-o", "cov.txt"]) == 0
    options = {"power_kmax": 0.1, "multipoles": [0, 4], "bispectrum": False, "n_mocks": 2000}
    expected = fit_input(DATA, MOCKS, **options).covariance
    assert np.allclose(fit_input(DATA, "cov.txt", **options).covariance, expected)


def test_the_shipped_boxes_close_and_the_diagnostics_know_the_blocks():
    advice = cm.advise(DATA, MOCKS, "eft-linear", {"sigma8_ratio": 1}, n_modes=25, power_kmax=0.1)
    assert "25 modes and 22 bins of P0, P2, P4" in str(advice) and advice.fit.p_value > 0.01
    for name, value in (("b1_scaled", 2.7081), ("f_scaled", 0.86), ("c_fog", 10), ("c0", 0)):
        assert abs(advice.fit.params[name] - value) < 3 * advice.fit.errors[name], name
    pyplot.switch_backend("agg")
    residuals = plots.fit(advice.fit)[3].lines[1].get_ydata()
    given = advice.fit.inputs
    pulls = (given.vectors.mean(0) - advice.fit.model) / (np.diag(given.covariance) / 298) ** 0.5
    assert np.allclose(residuals, pulls[25:47])
    assert plots.correlation(MOCKS, power_kmax=0.1).images[0].get_array().shape == (98, 98)
    pyplot.close("all")
