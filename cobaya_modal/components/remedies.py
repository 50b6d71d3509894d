"""Remedies for mistakes that Cobaya finds before or between our calls.

Cobaya's errors have no types, so this is the one place that relies on their wording.
"""

import logging
import sys
import traceback

from cobaya.log import LoggedError

from .request import PREDICTION

_REMEDIES = {
    f"{PREDICTION} of": (
        "Add cobaya_modal.TreeLevel, EFT or Projected under theory, with the likelihood's "
        "prefix if it has one."
    ),
    "Requirement rdrag of": (
        "An emulator gives rdrag if it was trained with CAMB or CLASS by this release or a later "
        "one. Train it again, or add the Boltzmann code under theory."
    ),
    "whom to assign output parameters": (
        "An entry under params needs its prior or value, or Cobaya takes it for a derived one."
    ),
    "anything to use input parameter": (
        "Check the names under params. Those of cobaya_modal.TreeLevel are b1, b2, gamma2, alpha1 "
        "and alpha2, after its prefix. With redshift_space: true it has f, alpha3 and c_fog too. "
        "`cobaya-doc cobaya_modal.EFT` lists those of EFT, of which priors: boss or desi replaces "
        "some. Each f_NL needs its shape under png, and takes no prefix. bphi and bphidelta need "
        "png_bias: free, which has no p_phi. An emulator takes only the cosmological parameters "
        "that it was trained with."
    ),
    "Could not find CAMB": "`pip install camb` installs it as well.",
}


def remedy_for(error: BaseException) -> str:
    """Return our remedy for one of Cobaya's errors, or an empty one."""
    return next((text for words, text in _REMEDIES.items() if words in str(error)), "")


def shorten(record: logging.LogRecord) -> bool:
    """Filter the records of Cobaya's exception handler. With `debug` they stay as they are."""
    error = getattr(sys, "last_value", None)
    if record.levelno < logging.CRITICAL or not isinstance(error, LoggedError):
        return True
    if logging.getLogger().isEnabledFor(logging.DEBUG):
        return True
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    module = str(frames[-1].f_globals.get("__name__")) if frames else ""
    if (remedy := remedy_for(error)) and module.startswith("cobaya."):
        record.name, record.msg, record.args = "cobaya_modal", remedy, ()
        record.levelno, record.levelname = logging.ERROR, "ERROR"
        return True
    return not module.startswith("cobaya_modal.")
