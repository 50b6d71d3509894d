"""Arguments that several commands share."""

import argparse
from collections.abc import Callable
from typing import Any

from ..errors import ModalError


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    """Add a command that calls `run`, and is described by its docstring."""
    text = (run.__doc__ or "").strip()
    summary = text.partition("\n")[0].rstrip(".")
    parser = commands.add_parser(
        name, help=summary[:1].lower() + summary[1:], description=text, allow_abbrev=False
    )
    parser.set_defaults(run=run)
    return parser


def add_output(parser: argparse.ArgumentParser, example: str) -> None:
    """Add -o and --force."""
    parser.add_argument("-o", "--output", required=True, metavar=example, help="the file to write")
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")


def add_gamma(parser: argparse.ArgumentParser) -> None:
    """Add the choice of a method for the Gram matrix."""
    parser.add_argument(
        "--gamma",
        choices=("fft3d", "voxel", "fft1d", "vegas"),
        default="fft3d",
        help="how to compute the Gram matrix; all but the default bias a fit (default: fft3d)",
    )
    parser.add_argument(
        "--gamma-options", metavar="NAME=VALUE,...", default="", help="that method's options"
    )


def assignments(flag: str, text: str) -> dict[str, Any]:
    """Return the numbers, or truth values, of text such as "b1=2.7,b2=0.3"."""
    values: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        name, _, value = (part.strip() for part in item.partition("="))
        try:
            if name in values:
                raise ValueError
            if value.lower() in ("true", "false"):
                values[name] = value.lower() == "true"
            else:
                values[name] = int(value) if value.isdecimal() else float(value)
        except ValueError:
            raise ModalError(
                f"{flag}: cannot use {item!r}. Write NAME=NUMBER once for each name, with commas "
                "between them and a point for decimals."
            ) from None
    return values
