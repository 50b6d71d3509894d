"""Synthetic boxes with f_NL, against the formulas and through fits."""

import runpy

import h5py
import numpy as np
import png
import pytest
from png import AMPLITUDES, FREE, PRIMORDIAL, TRACER
from scipy import stats
from support import LINEAR, REDSHIFT_WEIGHT, ROOT, WEIGHT, distorted

import cobaya_modal as cm
from cobaya_modal.cli.main import main
from cobaya_modal.estimate.steps import Compressor
from cobaya_modal.estimate.synthetic import MockFields, mock_parameters
from cobaya_modal.lattice.primordial import Primordial
from cobaya_modal.runtime.machine import WorkerPool


@pytest.mark.parametrize("redshift_space", [False, True])
def test_three_plane_waves_have_the_bispectrum_of_their_triangle(redshift_space, monkeypatch):
    """With one wave of each side, and no noise, the estimator's mean is a single triangle's."""
    bins = cm.Bins(700, "0.5kf", "8.5kf", "1kf", LINEAR, redshift_space=redshift_space)
    tracer = {p: TRACER[p] for p in ("b1", "b2", "gamma2", *["f"] * redshift_space)}
    q = {"q_par": 1.05, "q_perp": 0.98} if redshift_space else {}
    whole, pool = tracer | AMPLITUDES | FREE, WorkerPool(1)
    params = mock_parameters(whole | q, redshift_space)
    maker = MockFields(bins, LINEAR, 1e30, params, pool, Primordial(**PRIMORDIAL))
    waves = np.array([[1, 0, 1], [4, 2, -6], [-5, -2, 5]])
    white = np.zeros((2, 17, 17, 17), complex)
    white[0][tuple(8 + np.vstack([waves, -waves]).T)] = 1
    monkeypatch.setattr(maker, "_white_noise", lambda _: white.copy())
    field, second = maker.draw(0, 0)
    first, second = ((x[tuple(8 + waves.T)]).real for x in (field - second, second))
    found = first.prod() * np.sum(second / first) / 700**3

    def model(*sides):
        volume = 1.05 * 0.98**2 if q else 1
        return png.bispectrum(*sides, nbar=np.inf, volume=volume, **whole)

    n = np.linalg.norm(waves, axis=1)
    sides = (*(n * 2 * np.pi / 700), *(waves[:, 2] / n * redshift_space))
    assert found == pytest.approx(distorted(model, *(q.values() or (1, 1)))(*sides), rel=1e-9)


@pytest.fixture(scope="module")
def basis():
    settings = {"redshift_space": True, "primordial": PRIMORDIAL}
    return cm.Basis(700, "1kf", "7.5kf", 24, LINEAR, REDSHIFT_WEIGHT, **settings)


def test_noisy_boxes_have_the_predicted_modes_and_power(basis):
    params = TRACER | {"fnl_local": 300, "p_phi": 0.5}
    mocks = cm.make_mocks(basis, 300, seed=1, nbar=5e-5, params=params, threads=1)
    fitted = {"power_kmax": "7.5kf", "power_kmin": "0.5kf", "multipoles": [0]}
    run = png.run_of(mocks, "EFT", {"p_phi": 0.5}, fitted, png="local", **png.LINEAR_THEORY)
    vectors = np.hstack([mocks.vectors, mocks.power[:, :7]])

    def p_value(fnl):
        model = png.prediction(run, **png.scaled(TRACER), fnl_local=fnl)[0]
        offset = vectors.mean(axis=0) - model
        chi2 = 300 * offset @ np.linalg.solve(np.cov(vectors.T), offset)
        return stats.f.sf(chi2 * (300 - 31) / (31 * 299), 31, 300 - 31)

    assert p_value(300) > 1e-3 > 1e-9 > p_value(250)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*sample covariance")
@pytest.mark.parametrize(
    ("shape", "value"), [("local", 150), ("equilateral", 2500), ("orthogonal", -900)]
)
def test_a_fit_gives_back_each_amplitude(shape, value):
    """The errors are bounded too, so that more noise cannot hide a bias of 5%."""
    settings = {"redshift_space": True, "primordial": PRIMORDIAL}
    basis = cm.Basis(1000, "1kf", "12.5kf", 28, LINEAR, REDSHIFT_WEIGHT, **settings)
    name = f"fnl_{shape}"
    mocks = cm.make_mocks(basis, 2000, seed=1, nbar=1e-3, params=TRACER | {name: value}, threads=1)
    held = {p: TRACER[p] for p in ("b1", "f")} | {"c_fog": 0}
    fit = cm.best_fit(mocks, mocks.covariance(), fixed=held, png=shape)
    print(f"{name} = {fit.params[name]:.1f} ± {fit.errors[name]:.1f}")
    assert fit.errors[name] < 0.05 / 3 * abs(value)
    assert abs(fit.params[name] - value) < 3 * fit.errors[name]


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"fnl_local": 100}, {}, "need the As, ns and h"),
        ({"fnl_local": 100}, {"primordial": PRIMORDIAL | {"As": 9e-9}}, "has about As = 2.2e-09"),
        ({"bphi": 3, "bphidelta": 1}, {}, "Give fnl_local"),
        ({"fnl_local": 100, "bphi": 3}, {}, "both bphi and bphidelta"),
        ({"fnl_shape": 100}, {}, "no parameter 'fnl_shape'"),
    ],
)
def test_bad_parameters_are_refused(small_basis, params, options, message):
    with pytest.raises(cm.ModalError, match=message):
        cm.make_mocks(
            small_basis, 1, seed=1, nbar=1e-3, params={"b1": 2} | params, redshift=1, **options
        )


def test_a_primordial_basis_is_stored_and_kept_apart_from_others(in_tmp, capsys):
    np.savetxt("plin.txt", LINEAR.columns)
    np.savetxt("weight.txt", WEIGHT.columns)
    make = "basis --box 700 --kmin 1.5kf --kmax 5.5kf --modes 10 --linear-power plin.txt "
    make += "--weight-power weight.txt"
    main(f"{make} --primordial As=2.20102e-9,ns=0.9632,h=0.695 -o png.h5".split())
    main(f"{make} -o plain.h5".split())
    mock = "-n 2 --seed 1 --nbar 1e-3 --params b1=2.5,fnl_local=100"
    main(f"mock png.h5 {mock} -o a.h5".split())
    main(f"mock plain.h5 {mock} --primordial As=2.20102e-9,ns=0.9632,h=0.695 -o b.h5".split())
    first, second = cm.load("a.h5"), cm.load("b.h5")
    assert np.allclose(first.vectors[:, :6], second.vectors[:, :6], rtol=1e-6)
    assert first.basis.truncated(8).settings["primordial"] == PRIMORDIAL
    with h5py.File("png.h5") as new, h5py.File("plain.h5") as old:
        assert (new.attrs["format_version"], old.attrs["format_version"]) == (4, 2)
    main(["info", "a.h5"])
    assert "primordial     As = 2.20102e-09, ns = 0.9632, h = 0.695" in capsys.readouterr().out
    with pytest.raises(cm.ModalError, match=r"primordial \(none against As"):
        cm.merge([second, first])
    with pytest.raises(cm.ModalError, match="With primordial, γ is the exact sum"):
        first.with_gamma("fft1d")


def test_a_wide_range_is_measured_in_double_precision():
    basis = cm.Basis(3000, "1kf", "40.5kf", 9, LINEAR, WEIGHT, primordial=PRIMORDIAL)
    pool = WorkerPool(1)
    field = MockFields(basis, LINEAR, 3e-4, mock_parameters({"b1": 2}, False), pool).draw(1, 0)[0]
    fast, exact = (Compressor(basis, pool, single=x).vector(field) for x in (True, False))
    assert np.abs(fast - exact).max() < 1e-6 * basis.gaussian_sigma


@pytest.mark.slow
def test_28_modes_keep_the_information_of_all_triangles():
    script = runpy.run_path(str(ROOT / "examples/validation_primordial.py"))
    errors = script["fisher_errors"]
    settings = {"redshift_space": True, "primordial": PRIMORDIAL}
    basis = cm.Basis(1200, "0.5kf", "15.5kf", 28, LINEAR, script["TOTAL"], **settings)
    best, modes = errors(basis, all_triangles=True)[0], errors(basis, [18, 28])
    assert np.all((modes[1] > best) & (modes[1] < 1.02 * best))
    assert np.all(modes[0][1:] > 1.3 * best[1:])
