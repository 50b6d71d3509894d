"""The Cobaya theories, likelihoods and sampler."""

import logging

from .request import shorten

logging.getLogger("exception handler").addFilter(shorten)
