"""The entry point. Commands import what they need when they run, so that --help is quick."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import ModalError, ModalWarning
from ..runtime.mpi import launched_rank
from ..version import __version__
from . import define, exchange, inspect, measure, plot

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the main parser, and that of each command."""
    parser = argparse.ArgumentParser(
        prog="cobaya-modal",
        description="Measure the modal or binned bispectrum of catalogues, for Cobaya to fit.",
        epilog="A wavenumber is in h/Mpc, or in units of 2 pi / L with the suffix kf.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (define, measure, exchange, inspect, plot):
        module.add_commands(commands)
    for each in (parser, *commands.choices.values()):
        each.add_argument("--debug", action="store_true", help="show the traceback of an error")
    return parser, commands.choices


def _show_warning(message: object, category: type[Warning], *_: object, **__: object) -> None:
    kind = "warning" if issubclass(category, ModalWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)


def _collect_less_garbage() -> None:
    """Keep Python from searching the libraries' objects as they load, and again as it exits."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if argv is None:
        _collect_less_garbage()
    words = list(sys.argv[1:] if argv is None else argv)
    debug = "--debug" in words
    words = [word for word in words if word != "--debug"]
    parser, commands = build_parser()
    # Only a command's own parser lets options stand between the names of files.
    if words and words[0] in commands and words[0] != "plot":
        args = commands[words[0]].parse_intermixed_args(words[1:])
    else:
        args = parser.parse_args(words)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            args.run(args)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except KeyboardInterrupt:
            resumable = " Add --resume to go on from here." if hasattr(args, "resume") else ""
            print(f"\ninterrupted.{resumable}", file=sys.stderr)
            return _INTERRUPTED
        except Exception as error:
            if debug:
                raise
            # Once MPI has started, ranks fail together, and one speaks for all.
            shared = isinstance(error, ModalError) and "mpi4py.MPI" in sys.modules
            if launched_rank() == 0 or not shared:
                print(f"error: {_explain(error)}", file=sys.stderr)
            return 1
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, ModalError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        from ..runtime.machine import out_of_memory

        return out_of_memory()
    return f"unexpected {type(error).__name__}: {error}. Add --debug to see where, and report it."
