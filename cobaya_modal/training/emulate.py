"""`emulate`: from a Cobaya run to the file of its emulator."""

import contextlib
import os
from typing import Any

from ..components.runs import cobaya_errors, without_cobayas_mpi
from ..errors import ModalError, counted, positive_number, switch, whole_number
from ..runtime.machine import progress_bar
from ..runtime.mpi import Ranks, launched_ranks, world
from ..runtime.shipped import is_path
from ..runtime.writing import PathLike
from ..storage.emulator import Emulator, TrainingSetup, difference, read_emulator, write_emulator
from ..storage.overwriting import claim
from .direct import BoltzmannEvaluator
from .evaluations import in_processes, in_ranks, tasks
from .run import Run, draft
from .train import Training, failure, first_region


def emulate(
    run: Any,
    output: PathLike,
    *,
    widen: float = 1.0,
    processes: int = 1,
    resume: bool = False,
    force: bool = False,
    mpi: bool | None = None,
) -> str:
    """Train an emulator for a Cobaya run, write it to `output`, and return a summary.

    Parameters
    ----------
    run
        A Cobaya input, as a YAML file or a dictionary, with CAMB or CLASS and with `EFT` or
        `TreeLevel` set to `cosmology: true`.
    widen
        Enlarge the trained region by this factor. By default it extends to at least 5σ.
    processes
        How many processes call the Boltzmann code.
    resume, force
        Use the evaluations in an existing `output`, or replace it.
    mpi
        Whether to share the evaluations among MPI ranks. By default, if there are several.
    """
    if positive_number("widen", widen) < 1:
        raise ModalError(f"widen is {widen}, but must be 1 or more.")
    if switch("resume", resume) and switch("force", force):
        raise ModalError("--resume and --force contradict each other. Give one.")
    ranks = world(launched_ranks() > 1 if mpi is None else mpi)
    if whole_number("processes", processes) > 1 and ranks.size > 1:
        raise ModalError("the MPI ranks share the work already. Leave out --processes.")
    ranks, output = ranks.duplicate(), os.path.expanduser(output)
    with contextlib.ExitStack() as stack:
        stack.enter_context(without_cobayas_mpi())
        remedy = ", --resume to go on with it"
        inputs = [run] if is_path(run) else []
        hold = claim(output, force or resume, remedy, inputs, "emulator")
        ranks.from_root(lambda: stack.enter_context(hold))
        source, old, setup, direct = ranks.agree(lambda: _set_up(run, output if resume else None))
        if ranks.rank:
            succeeded, text = ranks.serve(tasks(direct))
            if not succeeded:
                raise ModalError(text)
            return str(text)
        try:
            with cobaya_errors(source.label):
                options = float(widen), processes, ranks
                text = _summary(source, _train(source, old, setup, direct, output, *options))
        except ModalError as error:
            ranks.dismiss((False, str(error)))
            raise
        except BaseException:
            ranks.abort(1)
            raise
        ranks.dismiss((True, text))
        return text


def _set_up(
    given: Any, resumed: str | None
) -> tuple[Run, Emulator | None, TrainingSetup, BoltzmannEvaluator]:
    run = Run(given)
    old = read_emulator(resumed) if resumed and os.path.exists(resumed) else None
    setup = run.setup(old.setup if old else None)
    if old and (cause := _change(old.setup, setup)):
        raise ModalError(
            f"{resumed} was trained with {cause}, so it cannot be resumed. Restore that, or start "
            "again with --force."
        )
    with cobaya_errors(run.label):
        return run, old, setup, BoltzmannEvaluator(run.direct_info(), setup)


def _train(
    run: Run,
    old: Emulator | None,
    setup: TrainingSetup,
    direct: BoltzmannEvaluator,
    output: str,
    widen: float,
    processes: int,
    ranks: Ranks,
) -> Emulator:
    region, logarithmic = first_region(run, old.logarithmic if old else None)
    # What would refuse the finished emulator does so now, before any cosmology is computed.
    run.emulated_model(empty := draft(setup, region, logarithmic))
    for point in (region.centre, *region.draw(10, 0)):
        if (values := direct(empty.parameters(point))) is not None:
            break
    else:
        raise failure(run, empty.parameters(region.centre))
    emulator = old or Emulator(setup, logarithmic, point[None], values[None])

    def save() -> None:
        write_emulator(emulator, output)

    with contextlib.ExitStack() as stack:
        evaluate = in_ranks(ranks, direct)
        if processes > 1:
            evaluate = stack.enter_context(in_processes(processes, run.direct_info(), setup))
        # A finished emulator keeps its fit and its setup until the new ones are ready.
        emulator.run, emulator.path = run.label, None
        bar = stack.enter_context(progress_bar(None, "training", "cosmology"))
        fitted = Training(run, emulator, setup, evaluate, save, bar)(region, widen)
    write_emulator(fitted, output)
    return fitted


def _summary(run: Run, emulator: Emulator) -> str:
    if not run.left_out:
        return f"{emulator}\nTo use it, remove the Boltzmann code and set the theory's emulator."
    return (
        f"{emulator}\nTo use it, set the theory's emulator. Keep the Boltzmann code for "
        f"{', '.join(run.left_out)}, without which the region was chosen."
    )


def _change(old: TrainingSetup, new: TrainingSetup) -> str | None:
    """Say how a run differs from the one that was trained."""
    if len(old.parts) != len(new.parts):
        return f"{counted(len(old.parts), 'data file')}, and this run has {len(new.parts)}"
    for before, now in zip(old.parts, new.parts, strict=True):
        ignored = dict.fromkeys(("covariance", "nbar"))
        if cause := difference(before["settings"] | ignored, now["settings"] | ignored):
            return cause
        if before.get("rows") != now.get("rows"):
            return f"{before['rows']['contents']}, and this run has {now['rows']['contents']}"
    listed = [{"code": setup.code, "varied": setup.varied} for setup in (old, new)]
    return difference(old.fixed, new.fixed) or difference(*listed)
