"""Cobaya's own BAO likelihood, on a shipped synthetic table, so that nothing must be installed."""

from pathlib import Path

from cobaya.likelihoods.base_classes import BAO


class SyntheticBAO(BAO):
    install_options = {}  # noqa: RUF012
    path = str(Path(__file__).resolve().parents[1] / "data")
    measurements_file = "synthetic_bao.txt"
