"""The modal bispectrum of galaxies and halos, from catalogues to Cobaya posteriors.

Names are imported on first use, so that a chain does not load pyFFTW and `cobaya-modal info`
loads neither Numba nor Cobaya.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _moved
from .errors import BatchError, ModalError, ModalWarning
from .version import __version__

if TYPE_CHECKING:
    from . import plots, stats
    from .analysis.advice import advise
    from .analysis.fit import best_fit
    from .basis.bins import Bins
    from .basis.modal import Basis
    from .batch.estimator import Estimator
    from .batch.measure import make_mocks, measure_catalogs, measure_power
    from .catalogs.catalog import read_catalog
    from .components.eft import EFT
    from .components.likelihoods import Gaussian, SellentinHeavens
    from .components.projected import Projected
    from .components.tree_level import TreeLevel
    from .forecasting.export import export
    from .forecasting.fisher import forecast
    from .forecasting.predict import predict
    from .lattice.spectrum import Spectrum
    from .models.one_loop import one_loop_power
    from .models.templates import TemplateModel
    from .models.tree_level import tree_level, tree_level_bispectrum
    from .runtime.shipped import copy_examples
    from .sampler.ensemble import Emcee
    from .storage.hdf5 import load, save
    from .storage.measurements import Measurements
    from .storage.merge import merge
    from .storage.spectra import read_spectrum
    from .storage.tables import from_tables
    from .survey.survey import Survey
    from .training.emulate import emulate

_HOMES = {
    "Basis": "basis.modal",
    "Bins": "basis.bins",
    "EFT": "components.eft",
    "Emcee": "sampler.ensemble",
    "Estimator": "batch.estimator",
    "Gaussian": "components.likelihoods",
    "Measurements": "storage.measurements",
    "Projected": "components.projected",
    "SellentinHeavens": "components.likelihoods",
    "Spectrum": "lattice.spectrum",
    "Survey": "survey.survey",
    "TemplateModel": "models.templates",
    "TreeLevel": "components.tree_level",
    "advise": "analysis.advice",
    "best_fit": "analysis.fit",
    "copy_examples": "runtime.shipped",
    "emulate": "training.emulate",
    "export": "forecasting.export",
    "forecast": "forecasting.fisher",
    "from_tables": "storage.tables",
    "load": "storage.hdf5",
    "make_mocks": "batch.measure",
    "measure_catalogs": "batch.measure",
    "measure_power": "batch.measure",
    "merge": "storage.merge",
    "one_loop_power": "models.one_loop",
    "predict": "forecasting.predict",
    "read_catalog": "catalogs.catalog",
    "read_spectrum": "storage.spectra",
    "save": "storage.hdf5",
    "tree_level": "models.tree_level",
    "tree_level_bispectrum": "models.tree_level",
}

__all__ = ["BatchError", "ModalError", "ModalWarning", "__version__", "plots", "stats"]
__all__ += list(_HOMES)

_moved.install()


def __dir__() -> list[str]:
    return sorted(__all__)


def __getattr__(name: str) -> Any:
    if name in ("plots", "stats"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
