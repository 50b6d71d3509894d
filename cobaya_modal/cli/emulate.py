"""The command that trains an emulator."""

import argparse
from typing import Any

from .arguments import add_command, add_output


def add_commands(commands: Any) -> None:
    """Add the parser."""
    parser = add_command(commands, "emulate", emulate)
    add = parser.add_argument
    add("input", metavar="RUN.yaml", help="a Cobaya run with CAMB or CLASS, and cosmology: true")
    add("--widen", type=float, default=1.0, metavar="F", help="make the region F times as wide")
    add(
        "--processes", type=int, default=1, metavar="N", help="call the Boltzmann code in N at once"
    )
    add("--no-mpi", dest="mpi", action="store_const", const=False, help="ignore the MPI ranks")
    add("--resume", action="store_true", help="use the evaluations that the output holds")
    add_output(parser, "emulator.h5")


def emulate(args: argparse.Namespace) -> None:
    """Train an emulator that takes the place of the Boltzmann code in a run."""
    from ..runtime.mpi import launched_rank
    from ..training.emulate import emulate

    options = {
        name: getattr(args, name) for name in ("widen", "processes", "resume", "force", "mpi")
    }
    text = emulate(args.input, args.output, **options)
    if launched_rank() == 0 or args.mpi is False:
        print(text)
        print(f"To use it, remove the Boltzmann code and give the theory emulator: {args.output}")
