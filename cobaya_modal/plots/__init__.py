"""Figures of measurements, diagnostics and posteriors.

Data are `Measurements` or the names of their files. With `ax=None` a function makes a figure of
a journal's column width, in pyplot; given axes, it draws on them in your own Matplotlib style.
"""

from .convergence import correlators, fisher_convergence, mock_convergence
from .fits import fit
from .measurements import coefficients, correlation
from .posteriors import posterior
from .reconstructions import reconstruction
from .surveys import survey
from .tetrapyd import modes

__all__ = [
    "coefficients",
    "correlation",
    "correlators",
    "fisher_convergence",
    "fit",
    "mock_convergence",
    "modes",
    "posterior",
    "reconstruction",
    "survey",
]
