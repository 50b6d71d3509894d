"""Nodes and weights for integrals over triangles and their orientations."""

import numpy as np
from numpy.polynomial.legendre import leggauss


def triangle_nodes(low: float, high: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return at most `count` triangles k₁ ≥ k₂ ≥ k₃, and their weights in ∫ dk₁ dk₂ dk₃."""
    # Each patch has its range of k₁, whether k₃ is below k₁/2, and its nodes in k₁, k₃ and k₂.
    patches = [((low, min(2 * low, high)), False, (3, 3, 2) if high > 2 * low else (8, 6, 6))]
    if high > 2 * low:
        patches += [((2 * low, high), False, (12, 6, 5)), ((2 * low, high), True, (14, 11, 5))]
    scale = (count / sum(np.prod(shape) for *_, shape in patches)) ** (1 / 3)
    nodes, weights = [], []
    for ends, squeezed, shape in patches:
        n1, n3, n2 = (max(1, int(n * scale)) for n in shape)
        k1, w1 = _nodes_between(np.array(ends[0]), np.array(ends[1]), n1)
        bottom, top = (np.full_like(k1, low), k1 / 2) if squeezed else (np.maximum(k1 / 2, low), k1)
        k3, w3 = _nodes_between(bottom, top, n3)
        k1 = np.broadcast_to(k1[:, None], k3.shape)
        k2, w2 = _nodes_between(k1 - k3 if squeezed else k3, k1, n2)
        nodes.append(np.reshape(np.broadcast_arrays(k1[..., None], k2, k3[..., None]), (3, -1)))
        weights.append((6 * (w1[:, None] * w3)[..., None] * w2).ravel())
    return np.concatenate(nodes, axis=1), np.concatenate(weights)


def about_one_side(k1: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the same number of triangles for each first side, and their weights in ∫ dk₂ dk₃."""
    # The shortest third side has a kink on either side of k₂ = k₁.
    least = np.maximum(low, k1 / 2)
    ends = np.array([least, k1 - low, k1 + low, np.full_like(k1, high)]).clip(least, high).T
    k2, w2 = (each.reshape(k1.size, -1) for each in _nodes_between(ends[:, :-1], ends[:, 1:], 5))
    k3, w3 = _nodes_between(np.maximum(low, np.abs(k1[:, None] - k2)).clip(None, k2), k2, 6)
    sides = np.broadcast_arrays(k1[:, None, None], k2[..., None], k3)
    return np.reshape(sides, (3, -1)), (2 * w2[..., None] * w3).ravel()


def _nodes_between(low: np.ndarray, high: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Legendre nodes in √k along a new last axis, and their weights in ∫ dk."""
    x, weights = leggauss(n)
    start, width = np.sqrt(low)[..., None], (np.sqrt(high) - np.sqrt(low))[..., None]
    root = start + width * (x + 1) / 2
    return root**2, weights * width * root


def oriented(sides: np.ndarray, n_cosines: int = 4, n_azimuths: int = 7) -> tuple[np.ndarray, ...]:
    """Return each triangle in a grid of orientations, at [row, triangle, node], and their weights.

    The nodes are Gauss-Legendre in μ₁ > 0, and midpoints in the azimuth about k₁.
    """
    cosines, weights = (each[n_cosines:] for each in leggauss(2 * n_cosines))
    mu1 = cosines.repeat(n_azimuths)
    azimuth = np.pi * np.tile(np.arange(n_azimuths) + 0.5, n_cosines) / n_azimuths
    k1, k2, k3 = sides[:, :, None]
    x = np.clip((k3**2 - k1**2 - k2**2) / (2 * k1 * k2), -1, 1)
    mu2 = mu1 * x + np.sqrt((1 - mu1**2) * (1 - x**2)) * np.cos(azimuth)
    mu3 = np.clip(-(k1 * mu1 + k2 * mu2) / k3, -1, 1)
    nodes = np.array(np.broadcast_arrays(k1, k2, k3, mu1, mu2, mu3))
    return nodes, weights.repeat(n_azimuths) / n_azimuths


def nodes_in_space(
    low: float, high: float, count: int, redshift_space: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `triangle_nodes` and their weights, in every orientation for redshift space."""
    nodes, weights = triangle_nodes(low, high, count)
    if not redshift_space:
        return nodes, weights
    nodes, turns = oriented(nodes)
    return nodes.reshape(6, -1), np.outer(weights, turns).ravel()


def by_side(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return k and μ of all first sides, then of the second and the third."""
    return nodes[:3].ravel(), nodes[3:].ravel() if len(nodes) == 6 else None


def _nodes_for_width(low: float, high: float) -> int:
    """Return enough Gauss-Legendre nodes for the baryon wiggles, and for powers of k, in a bin."""
    return min(12, 2 + round((high - low) / 0.012) + (high > 1.3 * low and high - low < 0.006))


def _plain_nodes(ends: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Legendre nodes and weights between successive `ends`, along the last axis."""
    x, weights = leggauss(n)
    half = np.diff(ends)[..., None] / 2
    shape = (*ends.shape[:-1], -1)
    return (ends[..., :-1, None] + half * (x + 1)).reshape(shape), (half * weights).reshape(shape)


def nodes_in_bins(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return wavenumbers, and the matrix from a function there to its mean over each shell."""
    from scipy.linalg import block_diag

    found = [_plain_nodes(ends, _nodes_for_width(*ends) + 4) for ends in edges]
    weights = block_diag(*(weight * k * k for k, weight in found))
    return np.concatenate([k for k, _ in found]), weights / weights.sum(axis=1, keepdims=True)


def nodes_in_triangle_bin(edges: np.ndarray, extra: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return closed triangles whose sides lie within three pairs of `edges`, and their shares.

    The range of the first side has kinks in the other two, so those are cut into smooth pieces.
    """
    (low, high), second, third = edges
    n1, n2, n3 = (_nodes_for_width(*ends) + extra for ends in edges)
    kinks = np.abs([np.add.outer(edges[0], second), np.subtract.outer(edges[0], second)])
    k3, w3 = _plain_nodes(np.unique(np.append(kinks, third).clip(*third).round(12)), n3)
    kinks = np.abs(np.hstack([k3[:, None] + edges[0], k3[:, None] - edges[0]]))
    ends = np.hstack([kinks, np.tile(second, (k3.size, 1))]).clip(*second)
    k2, w2 = _plain_nodes(np.sort(ends), n2)
    ends = np.stack([np.abs(k2 - k3[:, None]), k2 + k3[:, None]], axis=-1).clip(low, high)
    k1, w1 = _plain_nodes(ends, n1)
    sides = np.reshape(np.broadcast_arrays(k1, k2[..., None], k3[:, None, None]), (3, -1))
    weights = (w1 * (w2 * w3[:, None])[..., None]).ravel() * sides.prod(axis=0)
    kept = weights > 1e-9 * weights.max()
    return sides[:, kept], weights[kept] / weights[kept].sum()
