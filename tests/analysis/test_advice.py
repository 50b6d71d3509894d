"""Quick fits and advice on the shipped mocks."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import LINEAR, TRUTH

import cobaya_modal as cm


def test_fisher_errors_of_the_papers_set_up():
    expected = {
        "13.5kf": [0.123, 0.384, 0.179, 1.64, 24.4],
        "24.5kf": [0.0139, 0.058, 0.0284, 0.092, 0.731],
    }
    for kmax, errors in expected.items():
        data = cm.load(f"builtin:synthetic_data_{kmax}")
        exact = np.tile(cm.tree_level(data.basis, 2.13e-4, **TRUTH), (298, 1))
        fit = cm.best_fit(type(data)(**{**vars(data), "vectors": exact}), "gaussian")
        assert fit.params == pytest.approx(TRUTH)
        assert list(fit.errors.values()) == pytest.approx(errors, rel=0.01)


def test_advice_finds_a_term_beyond_tree_level():
    data, mocks = (
        cm.load("builtin:synthetic_data_24.5kf"),
        cm.load("builtin:synthetic_mocks_24.5kf"),
    )
    advice = cm.advise(data, mocks)
    assert advice.model_fits and advice.mocks_suffice and advice.fit.dof == 12
    few = cm.advise(data, mocks, n_mocks=25)
    assert not few.mocks_suffice and "do not suffice" in str(few)
    setup = {"seed": 1, "nbar": 2.13e-4, "params": {**TRUTH, "counterterm": 150}}
    beyond = cm.advise(cm.make_mocks(data.basis, 20, **setup), mocks)
    assert not beyond.model_fits and "does not fit" in str(beyond)
    assert beyond.modes_needed > 6
    assert cm.advise("builtin:pinocchio", "gaussian").modes_needed in (5, 6)


def test_advice_on_the_scatter_of_the_best_fit_holds_for_groups_of_mocks():
    files = "builtin:synthetic_data_24.5kf", "builtin:synthetic_mocks_24.5kf"
    advice = cm.advise(*files)
    n_mocks = int(re.search(r"(\d+) to keep the fit within 0.1 σ", repr(advice))[1])
    fit = cm.best_fit(*files, n_modes=advice.modes_needed)
    # The scatter grows as the root of the χ² that these data happen to have.
    expected = 0.1 * (fit.chi2 / fit.dof) ** 0.5
    assert fit.mock_convergence(n_mocks).shift.std() == pytest.approx(expected, rel=0.3)


def test_modes_suffice_only_if_twice_as_many_were_fitted():
    few = cm.advise("builtin:synthetic_data_24.5kf", "builtin:synthetic_mocks_24.5kf")
    assert few.modes_needed == 10 and not few.modes_suffice
    assert "too few to tell. Measure at least 20" in str(few) and "modes suffice" not in str(few)
    enough = cm.advise("builtin:synthetic_data_13.5kf", "gaussian")
    assert enough.modes_suffice and f"{enough.modes_needed} modes suffice" in str(enough)


def test_quick_fits_keep_b1_positive_unless_told_otherwise():
    data = cm.load("builtin:synthetic_data_24.5kf")
    vector = cm.tree_level(data.basis, 2.13e-4, **{**TRUTH, "b1": -2})
    data = replace(data, vectors=np.tile(vector, (298, 1)))
    advice = cm.advise(data, "gaussian")
    assert advice.fit.params["b1"] > 0 and "ends on a bound" in str(advice)
    free = cm.best_fit(data, "gaussian", bounds={"b1": (None, None)})
    assert free.params["b1"] == pytest.approx(-2)
    assert cm.best_fit(data, "gaussian", fixed={"b1": -2}).chi2 < 1e-9


def test_a_gaussian_covariance_is_blamed_for_n_body_galaxies(shared):
    catalog = shared / "public/nbody/beyond2pt_F.h5"
    weight = cm.measure_power(catalog, 1100, "17.5kf")
    data = cm.measure_catalogs(cm.Basis(1100, "1.5kf", "17.5kf", 22, LINEAR, weight), catalog)
    gaussian, analytic = cm.advise(data, "gaussian"), cm.advise(data, "analytic")
    assert not gaussian.model_fits and "Gaussian covariance is a likely cause" in str(gaussian)
    assert analytic.model_fits and analytic.fit.chi2 < 29 and analytic.fit.params["b1"] > 0
