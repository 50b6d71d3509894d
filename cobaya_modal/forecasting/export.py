"""`export`: a run's data vector, covariance, window and best fit, as labelled text."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.inputs import FitInput
from ..basis.modal import Basis
from ..components.component import outside_cobaya
from ..components.emulated import draw_reference
from ..components.likelihoods import VectorLikelihood
from ..components.runs import cobaya_errors, load_run, quiet_model, without_cobayas_mpi
from ..errors import ModalError, counted, switch, warn
from ..lattice.spectrum import legendre_even
from ..runtime.writing import PathLike, check_overwrite, replace_file, writing
from ..stats.search import least_chi2
from ..version import __version__
from .differences import Differences
from .fiducial import reference_point, require_likelihoods

# Other likelihoods enter the search as a quadratic, which is taken anew at most so many times.
_ROUNDS = 6
_OURS = re.compile(r"(data|covariance|parameters|.*window.*)\.txt")


def export(run: Any, folder: PathLike, force: bool = False) -> dict[str, float]:
    """Find a run's best fit, write it with the data to text files in `folder`, and return it.

    `run` is a Cobaya input, as a YAML file or a dictionary. Existing files are kept unless `force`.
    """
    folder = Path(folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ModalError(f"{folder} is not a folder. Choose another name.")
    old = [file for file in folder.glob("*.txt") if _OURS.fullmatch(file.name)]
    if old:
        check_overwrite(old[0], switch("force", force))
    info, label = load_run(run)
    with without_cobayas_mpi(), cobaya_errors(label), outside_cobaya():
        model = quiet_model(info)
        likelihoods = require_likelihoods(model, label)
        search = Differences(model) if model.prior.d() else None
        best = _best_point(search, list(likelihoods.values())) if search else np.empty(0)
        derived = model.loglikes(best, as_dict=True)[1]
    rows = []
    if search:
        rows = list(zip(search.names, best.tolist(), *search.prior, strict=True))
    for likelihood in likelihoods.values():
        priors, values = likelihood.sample.integrated, likelihood.linear_parameters()
        rows += [(name, values[name], x.mean, x.width) for name, x in priors.items()]
    known = {name for name, *_ in rows}
    rows += [(p, x, 0, np.inf) for p, x in derived.items() if p not in known and "chi2__" not in p]
    texts = _data_texts(likelihoods) | {"parameters.txt": _parameter_text(rows, label)}
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            replace_file(folder / name, text.encode())
        for file in old:
            if (
                file.name not in texts
                and "from cobaya_modal" in file.read_text("utf-8", "replace")[:300]
            ):
                file.unlink()
    return {name: float(value) for name, value, *_ in rows}


def _best_point(model: Differences, likelihoods: list[VectorLikelihood]) -> np.ndarray:
    """Return the sampled parameters at the least χ², priors and other likelihoods included."""

    def ours() -> np.ndarray:
        return np.concatenate([*(each.residuals() for each in likelihoods), model.bao_residuals()])

    point, rng = np.array([*reference_point(model.model).values()]), np.random.default_rng(0)
    for _ in range(100):
        if np.isfinite(model.model.logpost(point)):
            break
        point = draw_reference(model.model, rng)
    else:
        raise ModalError(
            "the posterior is zero wherever `ref` leads. Give a `ref` where it is not."
        )
    for _ in range(_ROUNDS):
        origin, (offsets, slopes) = point, model.rest_as_residuals(point)

        def residuals(x: np.ndarray, at: Any = (origin, offsets, slopes)) -> np.ndarray:
            if not model.evaluate(x) or not np.isfinite(model.rest()).all():
                return np.array([np.inf])
            return np.append(ours(), at[1] + at[2] @ (x - at[0]))

        def jacobian(x: np.ndarray, slopes: np.ndarray = slopes) -> np.ndarray:
            return np.vstack([model.jacobian(ours, x), slopes])

        found = least_chi2(residuals, jacobian, [point], model.bounds, model.prior, rough=True)
        point = found.x
        if settled := np.linalg.norm(slopes @ (point - origin)) < 0.02:
            break
    if not (settled and found.converged):
        warn("the search for the best fit has not converged. Give the parameters a nearer `ref`.")
    return point


def _table(values: np.ndarray, header: list[str]) -> str:
    text = io.StringIO()
    np.savetxt(
        text,
        values,
        "%.16e",
        header="\n".join([f"{header[0]}, from cobaya_modal {__version__}", *header[1:]]),
    )
    return text.getvalue()


def _data_texts(likelihoods: dict[str, VectorLikelihood]) -> dict[str, str]:
    """Return the files of the data vector, in which the data files follow each other."""
    from scipy.linalg import block_diag

    lines, notes, blocks, texts = list[str](), list[str](), list[np.ndarray](), dict[str, str]()
    total = sum(len(each.sample.requests) for each in likelihoods.values())
    for name, likelihood in likelihoods.items():
        patches = likelihood.sample.patches
        models = patches.split(likelihood.prediction())
        for given, model, factor in zip(patches, models, likelihood.sample.factors, strict=True):
            blocks.append(given.covariance / len(given.data))
            number, mean = len(blocks), given.vectors.mean(axis=0)
            columns = np.column_stack([mean, model, np.sqrt(np.diag(blocks[-1]))])
            notes.append(_description(number, name, given, factor))
            lines += [
                " ".join([*(f"{x: .16e}" for x in values), str(number), row.replace(" ", "_")])
                for values, row in zip(columns, given.layout.row_names, strict=True)
            ]
            suffix = f"_{number}.txt" if total > 1 else ".txt"
            texts |= {name + suffix: text for name, text in _windows(given).items()}
    header = [
        f"The data vector and the best fit, from cobaya_modal {__version__}. Lengths are in Mpc/h.",
        *notes,
        "A label is the number of a mode, or a multipole and the edges in k of its bin.",
        "data best_fit error file label",
    ]
    texts["data.txt"] = "".join([*(f"# {line}\n" for line in header), *(f"{x}\n" for x in lines)])
    about = ["The covariance of the column data in data.txt", "It has no Hartlap factor."]
    return texts | {"covariance.txt": _table(block_diag(*blocks), about)}


def _description(number: int, name: str, given: FitInput, factor: float) -> str:
    text = (
        f"File {number} is {given.data.label}, in the likelihood {name}: the mean of "
        f"{counted(len(given.data), 'realization')} of {given.contents}, at redshift "
        f"{given.data.redshift}, with nbar {given.nbar:.6g} and {given.covariance_source}."
    )
    table = given.layout.table
    subtracted = {
        "P(k)": table and table.subtracted,
        "the bispectrum": given.layout.compression.subtracted,
    }
    listed = " and ".join(statistic for statistic, yes in subtracted.items() if yes) or "no value"
    text += f" The Poisson shot noise has been taken out of {listed}."
    return text if factor == 1 else f"{text} The likelihood multiplies its chi2 by {factor:.10g}."


def _windows(given: FitInput) -> dict[str, str]:
    """Return the matrices from a model's P(k) and bispectrum to one data file's values."""
    texts, layout, noise = {}, given.layout, given.data.shot_noise()
    if layout.power:
        from scipy import sparse

        k, mu, matrix, _ = layout.power.averages
        nodes, place = np.unique(k, return_inverse=True)
        shapes = np.ones((1, k.size)) if mu is None else legendre_even(mu)
        columns = [sparse.csr_array((x, (np.arange(k.size), place))) for x in shapes]
        window = np.asarray(sparse.csr_array(matrix @ sparse.hstack(columns)).todense())
        texts["power_window_k"] = _table(nodes, ["The k of the window of P(k), in h/Mpc"])
        poisson = 0 if layout.table and layout.table.subtracted else noise.power / given.nbar
        texts["power_window"] = _table(
            window,
            [
                "The window of P(k)",
                f"It turns {'P0' if mu is None else 'P0, P2 and P4'}, at each k in the file of "
                "those k, into the rows of P(k) in data.txt.",
                f"Add their Poisson shot noise to P0 afterwards. It is {poisson:.8g} (Mpc/h)^3.",
            ],
        )
    if (
        layout.n_bispectrum
        and isinstance(basis := layout.compression, Basis)
        and not basis.bias_warning
    ):
        projector = basis.default_projector
        sides = "k1 k2 k3" + (" mu1 mu2 mu3" if basis.redshift_space else "")
        constant = basis.geometry.constant_correction(basis, noise) + np.zeros(len(basis))
        texts["bispectrum_window"] = _table(
            np.hstack([projector.triangles, projector.matrix.T]),
            [
                "The window of the modes",
                "A mode is the sum of its column times the bispectrum at these triangles, plus the "
                "model's term in 1 / nbar^2 times its number in the next line.",
                " ".join(f"{x:.10e}" for x in constant),
                " ".join([sides, *(f"mode_{n}" for n in range(len(basis)))]),
            ],
        )
    return texts


def _parameter_text(rows: list[tuple[str, float, float, float]], label: str) -> str:
    header = (
        f"# The best fit of {label}, from cobaya_modal {__version__}.\n"
        "# A prior that is not Gaussian has the width inf, and so has a derived parameter.\n"
        "# value prior_mean prior_width name\n"
    )
    return header + "".join(
        f"{x: .16e} {mean:.10g} {width:.10g} {p}\n" for p, x, mean, width in rows
    )
