import cobaya
import numpy as np

from cobaya_modal.sampler.straightening import Straightening


def ridge(rng, n):
    """Return draws of 11 parameters, of which three follow powers of the last one closely."""
    x = rng.standard_normal((n, 11))
    x[:, :3] = 0.05 * x[:, :3] * np.exp(0.3 * x[:, -1:]) + x[:, -1:] ** [2, 2, 3] + x[:, 3:6]
    return x


def test_the_map_straightens_can_be_undone_and_knows_its_jacobian():
    rng = np.random.default_rng(0)
    fitted, new = Straightening(ridge(rng, 5000)), ridge(rng, 2000)
    coordinates, logs = fitted.straight(new)
    assert np.allclose(fitted.curved(coordinates)[0], new)
    assert np.allclose(fitted.curved(coordinates)[1], logs)
    volumes = [
        np.linalg.slogdet(fitted.curved(u + 1e-6 * np.eye(11))[0] - fitted.curved(u[None])[0])[1]
        for u in coordinates[:4]
    ]
    assert np.allclose(np.diff(volumes), np.diff(logs[:4]), atol=1e-3)
    assert np.linalg.slogdet(np.corrcoef(coordinates.T))[1] > -1


def test_a_chain_on_a_ridge_has_the_true_moments():
    names = [f"x{i}" for i in range(10)]

    def loglike(x0, x1, x2, x3, x4, x5, x6, x7, x8, x9):
        width = 0.1 * np.exp(0.3 * x9)
        squares = ((x0 - x9 * x9 - x1) / width) ** 2 + x1**2 + x2**2 + x3**2 + x4**2
        return -(squares + x5**2 + x6**2 + x7**2 + x8**2 + x9**2) / 2 - np.log(width)

    info = {
        "likelihood": {"ridge": loglike},
        "params": {name: {"prior": {"min": -30, "max": 30}, "ref": 0} for name in names},
        "sampler": {"cobaya_modal.Emcee": {"seed": 1, "max_steps": 800, "n_walkers": 60}},
    }
    sample = cobaya.run(info)[1].samples().data
    assert abs(sample["x9"].mean()) < 0.1 and abs(sample["x9"].std() - 1) < 0.07
    assert abs(sample["x0"].mean() - 1) < 0.15
