"""Symmetric functions of a triangle that are sums of products of functions of its sides."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Separable:
    """Function n is Σ_t mixing[n, t] times the symmetrised product of the triple t of `functions`.

    `functions` has a row for each, with its values on the lattice's groups or at any other sides.
    """

    functions: np.ndarray
    triples: np.ndarray
    mixing: np.ndarray

    @classmethod
    def plain(cls, functions: np.ndarray, triples: np.ndarray) -> "Separable":
        """Return one function for each triple."""
        return cls(functions, triples, np.eye(len(triples)))

    def combined(self, weights: np.ndarray) -> "Separable":
        """Return the combinations that the rows of `weights` make, without what they do not use."""
        mixing = np.atleast_2d(weights) @ self.mixing
        needed = mixing.any(axis=0)
        used, triples = np.unique(self.triples[needed], return_inverse=True)
        return Separable(self.functions[used], triples.reshape(-1, 3), mixing[:, needed])

    def scaled(self, factor: np.ndarray) -> "Separable":
        """Return the functions times `factor` at each of the three sides."""
        return Separable(self.functions * factor, self.triples, self.mixing)

    def joined(self, other: "Separable") -> "Separable":
        """Return these functions, and then those of `other`."""
        (n, t), (m, u) = self.mixing.shape, other.mixing.shape
        return Separable(
            np.concatenate([self.functions, other.functions]),
            np.concatenate([self.triples, other.triples + len(self.functions)]),
            np.block([[self.mixing, np.zeros((n, u))], [np.zeros((m, t)), other.mixing]]),
        )

    def values(self) -> np.ndarray:
        """Return the functions at triangles, whose first, second and third sides come in turn."""
        f1, f2, f3 = np.split(self.functions, 3, axis=1)
        return self.mixing @ symmetric_products(f1, f2, f3, self.triples)


def symmetric_products(
    f1: np.ndarray, f2: np.ndarray, f3: np.ndarray, triples: np.ndarray
) -> np.ndarray:
    """Return, for each triple, the mean of f_p(k₁) f_r(k₂) f_s(k₃) over its six permutations."""
    p, r, s = triples.T
    return (
        f1[p] * (f2[r] * f3[s] + f2[s] * f3[r])
        + f1[r] * (f2[p] * f3[s] + f2[s] * f3[p])
        + f1[s] * (f2[p] * f3[r] + f2[r] * f3[p])
    ) / 6
