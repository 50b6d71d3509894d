"""What the validation scripts share: a folder, and the tables and figures that go into it."""

import logging
import sys
from pathlib import Path

import cobaya
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "validation")
_TABLES = []


def table(title, header, rows):
    lines = [" | ".join(map(str, ["", *row, ""])).strip() for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    _TABLES.append("\n".join([f"## {title}", "", *lines, ""]))
    print(_TABLES[-1], flush=True)


def write_tables(name):
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"{name}.md").write_text("\n".join(_TABLES), encoding="utf-8")


def figure(name, drawn):
    found = drawn if isinstance(drawn, Figure) else np.ravel(drawn)[0].figure
    FOLDER.mkdir(parents=True, exist_ok=True)
    found.savefig(FOLDER / f"{name}.png", dpi=150)
    plt.close(found)


def sample(theory, likelihood, params=None, converged=True):
    """Return the GetDist samples of a run with these options, which must have `converged`."""
    info = {
        "theory": theory,
        "likelihood": {"cobaya_modal.Gaussian": likelihood},
        **({"params": params} if params else {}),
        "sampler": {"cobaya_modal.Emcee": {"seed": 1}},
        "debug": logging.ERROR,
    }
    products = cobaya.run(info)[1].products(to_getdist=True)
    assert products["converged"] or not converged
    return products["sample"]
