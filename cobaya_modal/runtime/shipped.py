"""The data, YAML files and examples that come with the package."""

import os
from pathlib import Path

from ..errors import ModalError
from .writing import PathLike, check_overwrite, replace_file, writing

_PREFIX = "builtin:"


def _folder(name: str) -> Path:
    """Return a shipped folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def resolve(path: PathLike) -> Path:
    """Return the file that `path` names. `builtin:NAME` is a shipped one, suffix optional."""
    text = os.fspath(path)
    if not text.startswith(_PREFIX):
        return Path(os.path.expanduser(text))
    files = sorted(file for file in _folder("data").iterdir() if file.suffix != ".md")
    for file in files:
        if text.removeprefix(_PREFIX) in (file.name, file.stem):
            return file
    raise ModalError(
        f"{text} is not shipped with the package. The names are: "
        f"{', '.join(file.stem for file in files)}."
    )


def locate(name: PathLike) -> str:
    """Return a shipped file's path for `builtin:NAME`, and any other name as it was given."""
    return str(resolve(name)) if os.fspath(name).startswith(_PREFIX) else os.fspath(name)


def copy_examples(folder: PathLike, force: bool = False) -> list[Path]:
    """Copy the shipped `yaml/`, `data/` and `examples/` into `folder`, and return the files there.

    A file that is there with other contents is kept, and nothing is copied, unless `force`.
    """
    contents = {
        Path(folder, name, file.name): file.read_bytes()
        for name in ("yaml", "data", "examples")
        for file in sorted(_folder(name).iterdir())
        if file.is_file()
    }
    with writing(folder):
        for target, content in contents.items():
            if target.exists() and target.read_bytes() != content:
                check_overwrite(target, force, " with the shipped one")
        for target, content in contents.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            replace_file(target, content)
    return list(contents)


def is_path(item: object) -> bool:
    """Return whether `item` names a file."""
    return isinstance(item, str | os.PathLike)
