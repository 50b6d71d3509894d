"""Chains as GetDist samples, without their burn-in.

GetDist's own loader keeps a pickled cache, and can run code that a run's YAML file names, so the
files are read here.
"""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from getdist import MCSamples, cobaya_interface, yaml_tools
from yaml.error import YAMLError
from yaml.loader import SafeLoader

from ..errors import ModalError, warn
from ..runtime.writing import PathLike
from ..stats.covariance import correlation_matrix
from ..storage.forecast import Forecast, read_forecast
from ..storage.overwriting import FORECAST, kind_of

_FEWEST_ROWS = 20
_READ_ERRORS = (OSError, ValueError, TypeError, KeyError, AttributeError)


class _PlainLoader(SafeLoader):
    """Reads Python objects as None, where GetDist's default would build them."""


_PlainLoader.add_multi_constructor("tag:yaml.org,2002:python/", lambda *_: None)


def as_samples(chain: Any, burn_in: float) -> MCSamples:
    """Return a chain, on disk or in memory, as samples that the caller may change."""
    if isinstance(chain, str | os.PathLike):
        if kind_of(path := os.path.expanduser(chain)) != FORECAST:
            return read_chain(chain, burn_in)
        chain = read_forecast(path)
    if isinstance(chain, Forecast):
        return _from_forecast(chain)
    if isinstance(chain, MCSamples):
        return chain.copy()
    with contextlib.redirect_stdout(io.StringIO()):
        if isinstance(chain, Mapping) or hasattr(chain, "iloc"):
            return _from_arrays(chain)
        return _from_cobaya(chain, burn_in)


def _from_forecast(forecast: Forecast) -> MCSamples:
    """Return draws from its Gaussian, spread evenly so that the contours are smooth."""
    from scipy.stats import qmc

    values, errors = forecast.params | forecast.derived, np.diag(forecast.full_covariance) ** 0.5
    sizes, axes = np.linalg.eigh(correlation_matrix(forecast.full_covariance))
    normal = qmc.MultivariateNormalQMC(np.zeros(errors.size), seed=0).random(2**15)
    draws = normal @ (axes * sizes.clip(0) ** 0.5).T * errors + [*values.values()]
    names = [*forecast.params, *(f"{name}*" for name in forecast.derived)]
    with contextlib.redirect_stdout(io.StringIO()):
        return MCSamples(samples=draws, names=names, labels=[forecast.labels[p] for p in values])


def _from_cobaya(chain: object, burn_in: float) -> MCSamples:
    from cobaya.collection import SampleCollection
    from cobaya.sampler import Sampler

    from ..sampler.ensemble import Emcee

    if isinstance(chain, Emcee):
        burn_in = 0
    if getattr(chain, "converged", True) is False:
        warn("a sampler's run has not converged. Let it run for longer before you rely on it.")
    sample = chain.products().get("sample") if isinstance(chain, Sampler) else chain
    if not isinstance(sample, SampleCollection):
        raise ModalError(
            f"a chain is a {type(chain).__name__}, which holds no samples. Give the output prefix "
            "of a Cobaya run, its sampler, GetDist's MCSamples or a dictionary of arrays."
        )
    if burn_in and sample.sample_type == "mcmc":
        sample = sample.skip_samples(burn_in)
    _require_rows("a chain in memory", len(sample))
    samples = sample.to_getdist()
    if sample.temperature != 1:
        samples.cool(sample.temperature)
    return samples


def _from_arrays(table: Any) -> MCSamples:
    names = [name for name in table if name != "weight"]
    try:
        values = np.array([table[name] for name in names], dtype=float).T
        weights = np.array(table.get("weight", np.ones(len(values))), dtype=float)
        sound = values.ndim == 2 and weights.shape == (len(values),) and np.all(weights >= 0)
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise ModalError(
            "samples in a dictionary or DataFrame must be arrays of numbers, all of one length, "
            "and no weight may be negative."
        )
    _require_rows("a table of samples", len(values))
    return MCSamples(samples=values, weights=weights, names=list(map(str, names)))


def _require_rows(name: PathLike, rows: int) -> None:
    if rows < _FEWEST_ROWS:
        raise ModalError(
            f"{name} holds too few samples for a posterior: {rows}, after any burn-in. Run a "
            "sampler such as cobaya_modal.Emcee or mcmc for longer."
        )


def read_chain(prefix: PathLike, burn_in: float) -> MCSamples:
    """Return the run under `prefix`, less the fraction `burn_in` if it still has a burn-in."""
    settings, files = _find(prefix)
    try:
        info = yaml_tools.yaml_load(settings.read_text(encoding="utf-8-sig"), _PlainLoader)
        params = cobaya_interface.get_info_params(info)
        ranges = {name: cobaya_interface.get_range(params[name]) for name in params}
        sampler = cobaya_interface.get_sampler_type(info)
        temperature = cobaya_interface.get_sampler_temperature(info) or 1
        cut = burn_in if sampler == "mcmc" and not _burn_in_is_removed(info) else 0
    except (*_READ_ERRORS, YAMLError, yaml_tools.InputSyntaxError) as error:
        raise ModalError(
            f"{settings} is damaged, or not from cobaya-run ({error}). Copy it again, or repeat "
            "the run."
        ) from error
    headers, tables, notes = zip(*map(_read_table, files), strict=True)
    columns = headers[0]
    if any(header != columns for header in headers):
        raise ModalError(
            f"{prefix}: the chain files have different columns, so they come from different runs. "
            "Repeat the run with -f."
        )
    if any(note.startswith("# NOT CONVERGED") for note in notes):
        warn(f"{prefix} has not converged. Go on with `cobaya-run -r` before you rely on it.")
    kept = [table[round(cut * len(table)) :] for table in tables]
    kept = [table for table in kept if len(table)]
    _require_rows(prefix, sum(map(len, kept)))
    described = [cobaya_interface.expand_info_param(params.get(name)) for name in columns[2:]]
    # GetDist marks a derived parameter with a star.
    names = [p if "prior" in d else f"{p}*" for p, d in zip(columns[2:], described, strict=True)]
    with contextlib.redirect_stdout(io.StringIO()):
        samples = MCSamples(
            samples=[table[:, 2:] for table in kept],
            weights=[table[:, 0] for table in kept],
            loglikes=[table[:, 1] for table in kept],
            names=names,
            labels=[str(each.get("latex") or "") for each in described],
            ranges=ranges,
            sampler=sampler if sampler in ("mcmc", "nested") else "uncorrelated",
            label=info.get("label"),
        )
        if temperature != 1:
            samples.cool(temperature)
    return samples


def _find(prefix: PathLike) -> tuple[Path, list[Path]]:
    """Return the settings and the chain files of a run. One of its files may stand for it."""
    text = os.path.expanduser(prefix)
    for root in (text, re.sub(r"\.?(\d+\.txt|updated\.yaml|input\.yaml)$", "", text)):
        for settings in (Path(f"{root}.updated.yaml"), Path(root, "updated.yaml")):
            if not settings.is_file():
                continue
            pattern = re.escape(settings.name.removesuffix("updated.yaml")) + r"\d+\.txt"
            files = sorted(f for f in settings.parent.iterdir() if re.fullmatch(pattern, f.name))
            if not files:
                raise ModalError(
                    f"{prefix}: the run has written no samples. Let it finish, or go on with "
                    "`cobaya-run -r`."
                )
            return settings, files
    raise ModalError(
        f"{prefix}: no such chain, as {text}.updated.yaml does not exist. Give the `output` "
        "prefix of a Cobaya run, such as chains/benchmark."
    )


def _burn_in_is_removed(info: dict[str, Any]) -> bool:
    emcee = cobaya_interface.get_sampler_key(info).rpartition(".")[2] == "Emcee"
    return emcee or bool((info.get("post") or {}).get("skip"))


def _read_table(path: Path) -> tuple[list[str], np.ndarray, str]:
    """Return the names of a chain file's columns, its rows, and the line after its header."""
    try:
        # A sampler that is running, or was killed, may have left half a line at the end.
        lines = path.read_text(encoding="utf-8").split("\n")[:-1]
        columns = lines[0].lstrip("#").split() if lines else []
        if columns[:2] != ["weight", "minuslogpost"]:
            raise ValueError("its header does not begin with weight and minuslogpost")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "loadtxt: input contained no data")
            table = np.loadtxt(lines, ndmin=2)
        if len(table) and table.shape[1] != len(columns):
            raise ValueError("its rows do not match its header")
        if not np.all(np.isfinite(table[:, :1]) & (table[:, :1] >= 0)):
            raise ValueError("some weights are negative or not finite")
    except (OSError, ValueError) as error:
        raise ModalError(
            f"{path} is damaged, or not a Cobaya chain ({error}). Copy it again, or repeat the run."
        ) from error
    return columns, table, "".join(lines[1:2])
