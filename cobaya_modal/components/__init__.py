"""The Cobaya theories, likelihoods and sampler."""

import logging
import sys
import traceback

from cobaya.log import LoggedError


def _is_worth_showing(record: logging.LogRecord) -> bool:
    """Drop the traceback that Cobaya 3.6 prints after an error that we have already logged."""
    error = getattr(sys, "last_value", None)
    if record.levelno < logging.CRITICAL or not isinstance(error, LoggedError):
        return True
    modules = [
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    ours = bool(modules) and str(modules[-1]).startswith(__name__)
    return not ours or logging.getLogger().isEnabledFor(logging.DEBUG)


logging.getLogger("exception handler").addFilter(_is_worth_showing)
