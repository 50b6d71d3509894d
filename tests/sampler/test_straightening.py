import numpy as np

from cobaya_modal.sampler.history import History
from cobaya_modal.sampler.moves import Stepper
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
    def logp(x):
        width = 0.1 * np.exp(0.3 * x[:, 9])
        squares = ((x[:, 0] - x[:, 9] ** 2 - x[:, 1]) / width) ** 2 + (x[:, 1:] ** 2).sum(axis=1)
        return (-squares / 2 - np.log(width))[:, None]

    rng = np.random.default_rng(0)
    start = 0.01 * rng.standard_normal((60, 10))
    history = History(np.hstack([start, logp(start)]), np.empty((0, 10)), logp(start).max(), True)
    stepper = Stepper(logp, [f"x{i}" for i in range(10)], rng)
    while history.steps < 4000:
        stepper.step(history)
    chain = np.concatenate(history.kept)[:, [9, 0]]
    assert np.allclose(chain.mean(axis=0), [0, 1], atol=0.05)
    assert np.allclose(chain.std(axis=0), [1, 3**0.5], rtol=0.05)
