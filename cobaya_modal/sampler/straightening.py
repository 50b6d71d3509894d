"""Coordinates in which a thin, curved ridge is nearly straight, for runs of many parameters.

The parameters are put in an order, with those first along which the posterior bends most. Each is
replaced by its distance from a polynomial in those before it. That map is triangular, so it can
be undone, and its Jacobian is known.
"""

import numpy as np

# So many of the first parameters enter in pairs, and the first of all to this power.
_LEADING, _DEGREE = 5, 3
_RIDGE, _BEYOND = 1e-6, 4


class Straightening:
    """The map that is fitted to some points of a chain."""

    def __init__(self, points: np.ndarray) -> None:
        self._mean, self._width = points.mean(axis=0), points.std(axis=0)
        x = (points - self._mean) / self._width
        squares = x**2 - 1
        explained = x @ np.linalg.lstsq(x, squares, rcond=None)[0]
        self._order = np.argsort(-explained.var(axis=0) / squares.var(axis=0), kind="stable")
        x = x[:, self._order]
        # The polynomials go on well beyond the points, or the walkers would never find the tails.
        self._limits = x.min(axis=0) - _BEYOND, x.max(axis=0) + _BEYOND
        self._coefficients, self._scales = list[np.ndarray](), np.zeros((x.shape[1], 2))
        terms = np.ones((len(x), 1))
        for j in range(x.shape[1]):
            normal = terms.T @ terms + _RIDGE * len(x) * np.eye(terms.shape[1])
            self._coefficients.append(np.linalg.solve(normal, terms.T @ x[:, j]))
            misses = np.abs(x[:, j] - terms @ self._coefficients[j])
            if j:
                self._scales[j] = np.polyfit(x[:, 0], np.log(misses + 0.1 * misses.mean()), 1)
            terms = np.hstack([terms, self._new_terms(x, j)])

    def _new_terms(self, x: np.ndarray, j: int) -> np.ndarray:
        """Return the terms that parameter j adds for later ones. They level off far away."""
        low, high = self._limits
        first = x[:, :1].clip(low[0], high[0])
        if j == 0:
            return np.hstack([x[:, :1], first ** np.arange(2, _DEGREE + 2)])
        terms = x[:, j, None] * first ** np.arange(_DEGREE)
        if j >= _LEADING:
            return terms
        others = x[:, 1 : j + 1].clip(low[1 : j + 1], high[1 : j + 1])
        return np.hstack([terms, others * others[:, -1:]])

    def _convert(self, given: np.ndarray, forward: bool) -> tuple[np.ndarray, np.ndarray]:
        x, u = (given, np.empty_like(given)) if forward else (np.empty_like(given), given)
        first = given[:, 0] + (0 if forward else self._coefficients[0][0])
        logs = first.clip(self._limits[0][0], self._limits[1][0])[:, None] * self._scales[:, 0]
        scales = np.exp(logs + self._scales[:, 1])
        terms, size = np.ones((len(x), self._coefficients[-1].size + _DEGREE + _LEADING)), 1
        for j, coefficients in enumerate(self._coefficients):
            expected = terms[:, :size] @ coefficients
            if forward:
                u[:, j] = (x[:, j] - expected) / scales[:, j]
            else:
                x[:, j] = expected + u[:, j] * scales[:, j]
            new = self._new_terms(x, j)
            terms[:, size : size + new.shape[1]], size = new, size + new.shape[1]
        return u if forward else x, logs.sum(axis=1)

    def straight(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the new coordinates, and what to add to a log-density that is written in them."""
        return self._convert(((points - self._mean) / self._width)[:, self._order], True)

    def curved(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo `straight`, and return the same term."""
        x, logs = self._convert(coordinates, False)
        return self._mean + self._width * x[:, np.argsort(self._order)], logs
