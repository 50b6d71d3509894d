"""Fixtures for the whole suite."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference files beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("no reference files beside the checkout")
    return SHARED
