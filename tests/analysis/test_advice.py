"""Quick fits and advice on the shipped mocks."""

import re

import numpy as np
import pytest
from support import TRUTH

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
    n_mocks = int(re.search(r"(\d+) keep it within 0.1 σ", repr(advice))[1])
    fit = cm.best_fit(*files, n_modes=advice.modes_needed)
    # The scatter grows as the root of the χ² that these data happen to have.
    expected = 0.1 * (fit.chi2 / fit.dof) ** 0.5
    assert fit.mock_convergence(n_mocks).shift.std() == pytest.approx(expected, rel=0.3)
