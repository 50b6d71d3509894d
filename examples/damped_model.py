"""A bispectrum that does not separate, for `cobaya_modal.Projected`. See damped_model.yaml."""

import numpy as np

import cobaya_modal as cm


def bispectrum(k1, k2, k3, linear_power, nbar, b1, b2, gamma2, alpha1, alpha2, sigma):
    """Return the tree-level model, with its clustering part damped on the length `sigma`.

    The sides are arrays in h/Mpc. The theory supplies `linear_power` and `nbar`, and the other
    arguments are Cobaya parameters.
    """
    clustering = cm.tree_level_bispectrum(k1, k2, k3, linear_power, np.inf, b1, b2, gamma2)
    damping = 1 / (1 + sigma**2 * (k1**2 + k2**2 + k3**2) / 2)
    powers = linear_power(k1) + linear_power(k2) + linear_power(k3)
    shot_noise = (1 + alpha1) * b1**2 * powers / nbar + (1 + alpha2) / nbar**2
    return clustering * damping + shot_noise
