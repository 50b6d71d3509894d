"""The Cobaya theories, likelihoods and sampler."""

import logging

from .tracebacks import shorten

logging.getLogger("exception handler").addFilter(shorten)
