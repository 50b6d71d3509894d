"""The modal bispectrum of galaxies and halos, from catalogues to Cobaya posteriors.

Names are imported on first use, so that a chain does not load pyFFTW and `cobaya-modal info`
loads neither Numba nor Cobaya.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import BatchError, ModalError, ModalWarning
from .version import __version__

if TYPE_CHECKING:
    from . import plots, stats
    from .analysis.advice import advise
    from .analysis.fit import best_fit
    from .basis.bins import Bins
    from .basis.modal import Basis
    from .basis.spectrum import Spectrum
    from .components.emcee_sampler import Emcee
    from .components.likelihoods import Gaussian, SellentinHeavens
    from .components.projected import Projected
    from .components.tree_level import TreeLevel
    from .estimate.estimator import Estimator
    from .io.catalog import read_catalog
    from .io.measurements import Measurements
    from .io.merge import merge
    from .io.pipeline import make_mocks, measure_catalogs, measure_power
    from .io.shipped import copy_examples
    from .io.spectra import read_spectrum
    from .io.store import load, save
    from .models.tree_level import tree_level, tree_level_bispectrum

_HOMES = {
    "Basis": "basis.modal",
    "Bins": "basis.bins",
    "Emcee": "components.emcee_sampler",
    "Estimator": "estimate.estimator",
    "Gaussian": "components.likelihoods",
    "Measurements": "io.measurements",
    "Projected": "components.projected",
    "SellentinHeavens": "components.likelihoods",
    "Spectrum": "basis.spectrum",
    "TreeLevel": "components.tree_level",
    "advise": "analysis.advice",
    "best_fit": "analysis.fit",
    "copy_examples": "io.shipped",
    "load": "io.store",
    "make_mocks": "io.pipeline",
    "measure_catalogs": "io.pipeline",
    "measure_power": "io.pipeline",
    "merge": "io.merge",
    "read_catalog": "io.catalog",
    "read_spectrum": "io.spectra",
    "save": "io.store",
    "tree_level": "models.tree_level",
    "tree_level_bispectrum": "models.tree_level",
}

__all__ = [
    "Basis",
    "BatchError",
    "Bins",
    "Emcee",
    "Estimator",
    "Gaussian",
    "Measurements",
    "ModalError",
    "ModalWarning",
    "Projected",
    "SellentinHeavens",
    "Spectrum",
    "TreeLevel",
    "__version__",
    "advise",
    "best_fit",
    "copy_examples",
    "load",
    "make_mocks",
    "measure_catalogs",
    "measure_power",
    "merge",
    "plots",
    "read_catalog",
    "read_spectrum",
    "save",
    "stats",
    "tree_level",
    "tree_level_bispectrum",
]


def __getattr__(name: str) -> Any:
    if name in ("plots", "stats"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
