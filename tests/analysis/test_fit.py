"""Quick fits of any model of templates, with fixed parameters and bounds."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize
from support import LINEAR, TRUTH

import cobaya_modal as cm
from cobaya_modal.cli.main import main

FILES = "builtin:synthetic_data_13.5kf", "builtin:synthetic_mocks_13.5kf"
DATA, MOCKS = map(cm.load, FILES)
WHITENING = np.linalg.inv(np.linalg.cholesky(np.cov(MOCKS.beta_r.T) / 298))


def least_chi2(start, **fixed):
    """Minimise with SciPy's plain Levenberg-Marquardt and its own differences."""

    def residuals(x):
        model = cm.tree_level(DATA.basis, 2.13e-4, **dict(zip(start, x, strict=True)), **fixed)
        return WHITENING @ (model - DATA.beta_r.mean(axis=0))

    x, covariance = optimize.leastsq(residuals, list(start.values()), full_output=True)[:2]
    hartlap = (10_000 - 19) / 9999
    return x, np.sqrt(np.diag(covariance) / hartlap), np.sum(residuals(x) ** 2)


def test_fixed_parameters_are_held_and_not_counted():
    fixed = {"alpha1": 0.2, "alpha2": -0.4}
    fit = cm.best_fit(DATA, MOCKS, fixed=fixed)
    values, errors, chi2 = least_chi2({"b1": 2.7, "b2": 0.3, "gamma2": -0.7}, **fixed)
    assert list(fit.params.values()) == pytest.approx(values, abs=1e-3 * errors.min())
    assert list(fit.errors.values()) == pytest.approx(errors, rel=1e-3)
    assert (fit.chi2, fit.dof, fit.fixed) == (pytest.approx(chi2), 14, fixed)
    assert "alpha2  =      -0.4   (fixed)" in str(fit)


def test_a_bound_holds_the_fit_only_where_it_cuts():
    free = cm.best_fit(DATA, MOCKS)
    assert cm.best_fit(DATA, MOCKS, bounds={"b1": (0.5, None)}).params == free.params
    edge = free.params["b1"] + 2 * free.errors["b1"]
    fit = cm.best_fit(DATA, MOCKS, bounds={"b1": (edge, 5), "b2": (None, 4)})
    values, _, chi2 = least_chi2({p: TRUTH[p] for p in list(TRUTH)[1:]}, b1=edge)
    assert list(fit.params.values()) == pytest.approx([edge, *values], rel=1e-3)
    assert fit.chi2 == pytest.approx(chi2, rel=1e-6) and fit.chi2 > free.chi2 + 3
    assert (fit.at_bounds, free.at_bounds) == (["b1"], [])
    assert "on its bound" in str(fit)


def term(**params):
    return lambda *k: cm.tree_level_bispectrum(*k, LINEAR, np.inf, **params)


def own_tree_level():
    templates = [
        term(b1=1),
        lambda *k: term(b1=1, b2=1)(*k) - term(b1=1)(*k),
        lambda *k: term(b1=1, gamma2=1)(*k) - term(b1=1)(*k),
        lambda *k: sum(map(LINEAR, k)) / 2.13e-4,
        lambda *k: 2.13e-4**-2,
    ]

    def coefficients(b1, b2, gamma2, alpha1, alpha2):
        return [abs(b1) ** 3, b1**2 * b2, b1**2 * gamma2, b1**2 * (1 + alpha1), 1 + alpha2]

    return cm.TemplateModel(templates, coefficients, dict.fromkeys(TRUTH, 0) | {"b1": 2}, "own")


def test_a_model_of_functions_gives_the_fit_and_the_advice_of_the_built_in_one():
    ours, theirs = cm.advise(DATA, MOCKS), cm.advise(DATA, MOCKS, model=own_tree_level())
    assert theirs.fit.params == pytest.approx(ours.fit.params, rel=1e-5)
    assert theirs.fit.errors == pytest.approx(ours.fit.errors, rel=1e-5)
    assert (theirs.modes_needed, theirs.mocks_needed) == (ours.modes_needed, ours.mocks_needed)
    assert "The own model fits" in str(theirs)


def test_a_linear_model_of_arrays_has_the_closed_form_at_any_scale():
    templates = np.column_stack([DATA.beta_r.mean(axis=0) * 1e9, np.arange(17.0)])
    model = cm.TemplateModel(
        templates, lambda tiny, slope: [tiny, slope], {"tiny": 3e-9, "slope": 0}
    )
    fit = cm.best_fit(DATA, np.cov(MOCKS.beta_r.T), model, n_modes=9)
    fisher = 298 * templates[:9].T @ np.linalg.solve(np.cov(MOCKS.beta_r[:, :9].T), templates[:9])
    assert fit.params["tiny"] == pytest.approx(1e-9, rel=1e-8, abs=0)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(fisher), rtol=1e-6)
    assert fit.dof == 7


def test_the_convergence_plots_take_the_model_and_its_constraints():
    options = {"model": own_tree_level(), "fixed": {"alpha2": 0, "alpha1": 0}}
    axes = cm.plots.fisher_convergence(DATA, MOCKS, ax=Figure().subplots(3), **options)
    assert axes[0].lines[0].get_xdata()[0] == 3
    axes = cm.plots.mock_convergence(
        DATA, MOCKS, group_sizes=2000, ax=Figure().subplots(2), **options
    )
    assert len(axes[0].lines[0].get_xdata()) == 5 * 3


def test_the_flags_give_what_python_gives(capsys):
    line = f"advise {FILES[0]} --covariance {FILES[1]} --fix alpha2=0 --bounds b1=3:,b2=:1"
    assert main(line.split()) == 0
    expected = cm.advise(*FILES, fixed={"alpha2": 0}, bounds={"b1": (3, None), "b2": (None, 1)})
    assert capsys.readouterr().out == f"{expected}\n" and expected.fit.at_bounds == ["b1"]
    assert main([*line.split(), "--bounds", "b1=3"]) == 1
    assert "NAME=LOW:HIGH" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"b3": 0}}, "parameters are: b1, b2"),
        ({"fixed": {"b1": np.nan}}, "finite number"),
        ({"fixed": ["b1"]}, "dictionary"),
        ({"fixed": TRUTH}, "nothing to fit"),
        ({"fixed": {"b1": 2}, "bounds": {"b1": (3, 4)}}, "outside its bounds"),
        ({"bounds": {"b1": (3, 2)}}, "a lower and a higher"),
        ({"bounds": {"b1": 3}}, "a lower and a higher"),
        ({"model": "tree"}, "must be one of: tree-level"),
        ({"model": cm.TemplateModel(np.ones((3, 1)), lambda a: [a], {"a": 1})}, "17 values"),
        ({"model": cm.TemplateModel(np.ones((17, 2)), lambda a: [a], {"a": 1})}, "2 templates"),
        ({"model": cm.TemplateModel(np.ones((17, 1)), lambda a: [np.nan], {"a": 1})}, "not finite"),
        ({"n_modes": 3}, "cannot constrain all 5"),
    ],
)
def test_bad_constraints_and_models_are_refused(options, message):
    with pytest.raises(cm.ModalError, match=message):
        cm.best_fit(DATA, MOCKS, **options)
