"""The likelihoods. They see only vectors, so they serve modal and binned data alike."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood

from ..analysis.inputs import ANALYTIC, fit_input
from ..errors import ModalError, redshift_value, warn
from ..runtime.shipped import resolve
from ..stats import covariance as noise
from ..stats.likelihood import Misfit
from .request import PREDICTION, Component, Request, check_switches, checked_prefix, reporting


def _files_hash(*names: Any) -> str | None:
    """Return a hash of the files among `names`, or None if one cannot be read."""
    digest = hashlib.sha256()
    try:
        for name in names:
            if isinstance(name, str | os.PathLike) and name not in ANALYTIC:
                with resolve(name).open("rb") as file:
                    while block := file.read(2**20):
                        digest.update(block)
    except (OSError, ModalError):
        return None
    return f"sha256-{digest.hexdigest()[:16]}"


class _VectorLikelihood(Component, Likelihood):
    data: Any
    covariance: Any
    n_modes: int | None
    kmax: float | str | None
    realizations: Any
    n_mocks: int | None
    nbar: float | None
    redshift: float | None
    percival: bool
    prefix: str | None
    data_hash: str | None

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        # Cobaya compares options before it resumes, so this stops a chain from changing its data.
        options = {**defaults, **(input_options or {})}
        return {**defaults, "data_hash": _files_hash(options["data"], options["covariance"])}

    def initialize(self) -> None:
        with reporting(self):
            check_switches(self, "percival")
            self._product = checked_prefix(self.prefix) + PREDICTION
            names = ("n_modes", "kmax", "realizations", "n_mocks", "nbar")
            given = fit_input(self.data, self.covariance, **{n: getattr(self, n) for n in names})
            if self.data_hash not in (None, _files_hash(self.data, self.covariance)):
                raise ModalError(
                    f"{self.data} or {self.covariance} is not the file that data_hash was made "
                    "from. Restore the files, or remove data_hash to use the new ones."
                )
            self._n_mocks, self._size = given.n_mocks, len(given.covariance)
            self._misfit = Misfit(given.vectors, given.covariance)
            self._request = Request(given, self._redshift(given.data.redshift), self._significance)
        if given.n_mocks is not None:
            source = f"a covariance from {given.n_mocks} mocks"
        elif isinstance(self.covariance, str) and self.covariance in ANALYTIC:
            source = "the analytic Gaussian covariance"
        else:
            source = "a covariance matrix that is taken as exact"
        self.mpi_info("%s, nbar = %.5g, with %s", given.data.contents, given.nbar, source)

    def _redshift(self, recorded: float | None) -> float | None:
        given = redshift_value(self.redshift)
        if given is not None and recorded is not None and abs(given - recorded) > 0.01:
            warn(f"redshift is set to {given:g}, but {self.data} records {recorded:g}.")
        return recorded if given is None else given

    def _significance(self, change: np.ndarray) -> float:
        whitened = self._misfit.whitened(change)
        return float(np.linalg.norm(whitened) * self._misfit.n_realizations**0.5)

    def get_requirements(self) -> dict[str, Any]:
        return {self._product: {"request": self._request}}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        n_params = sum(self in users for users in provider.model.sampled_dependence.values())
        with reporting(self):
            if self._size < n_params and len(provider.model.likelihood) == 1:
                warn(
                    f"{self._request.inputs.contents} cannot constrain "
                    f"{n_params} parameters, so the priors will shape the result. Fit more, or fix "
                    "some parameters."
                )
            if self._n_mocks is not None:
                self._warn_of_noise(self._n_mocks, n_params)
            elif self.percival:
                raise ModalError(
                    "percival corrects a covariance from mocks. Set n_mocks, or drop it."
                )
            self._prepare(n_params)

    def _warn_of_noise(self, n_mocks: int, n_params: int) -> None:
        excess = noise.noise_inflation(n_mocks, self._size, n_params) ** 0.5 - 1
        if excess > 0.1:
            amount = f"{excess:.0%}" if np.isfinite(excess) else "without limit"
            remedy = (
                "percival allows for it" if self.percival else "Set percival: true to include it"
            )
            warn(
                f"the noise of a covariance from {n_mocks} mocks adds {amount} to the parameter "
                f"errors. {remedy}; {noise.mocks_needed(self._size, n_params)} mocks would keep "
                "it within 10%."
            )

    def _prepare(self, n_params: int) -> None:
        raise NotImplementedError

    def _loglike(self, model: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def logp(self, **params: Any) -> float:
        return float(self._loglike(self.provider.get_result(self._product)[self._request]))

    def logp_batch(self, products: Mapping[str, Any], params: Mapping[str, Any]) -> np.ndarray:
        """Return `logp` at many points, from the theories' `calculate_batch`."""
        return self._loglike(products[self._product][self._request])


class Gaussian(_VectorLikelihood):
    """The Gaussian likelihood of β^R or a binned bispectrum, summed over realizations."""

    hartlap: bool

    def _prepare(self, n_params: int) -> None:
        check_switches(self, "hartlap")
        self._factor = 1.0
        if self._n_mocks is not None and self.percival:
            self._factor = noise.percival_factor(self._n_mocks, self._size, n_params)
        elif self._n_mocks is not None and self.hartlap:
            self._factor = noise.hartlap_factor(self._n_mocks, self._size)

    def _loglike(self, model: np.ndarray) -> np.ndarray:
        return self._misfit.gaussian(model, self._factor)


class SellentinHeavens(_VectorLikelihood):
    """The likelihood of Sellentin & Heavens (2016), marginalised over the true covariance."""

    def _prepare(self, n_params: int) -> None:
        if self._n_mocks is None:
            raise ModalError(
                "SellentinHeavens needs a covariance from mocks. Give a file of mocks, set "
                "n_mocks for a matrix, or use Gaussian."
            )
        exponent: float = self._n_mocks
        if self.percival:
            exponent = noise.percival_exponent(self._n_mocks, self._size, n_params)
        self._shape = (self._n_mocks, exponent)

    def _loglike(self, model: np.ndarray) -> np.ndarray:
        return self._misfit.sellentin_heavens(model, *self._shape)
