"""Covariances, likelihoods, Fisher forecasts and correlators: plain functions on arrays."""

from .correlators import correlators, truncation_correlators
from .covariance import (
    compare_covariances,
    correlation_matrix,
    gaussianity,
    hartlap_factor,
    mocks_needed,
    noise_inflation,
    percival_exponent,
    percival_factor,
    sample_covariance,
)
from .fisher import linear_fit, mock_convergence, mode_convergence, p_value, sellentin_heavens_fit

__all__ = [
    "compare_covariances",
    "correlation_matrix",
    "correlators",
    "gaussianity",
    "hartlap_factor",
    "linear_fit",
    "mock_convergence",
    "mocks_needed",
    "mode_convergence",
    "noise_inflation",
    "p_value",
    "percival_exponent",
    "percival_factor",
    "sample_covariance",
    "sellentin_heavens_fit",
    "truncation_correlators",
]
