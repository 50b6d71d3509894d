"""Progress bars, shown for long work and only on a terminal."""

from tqdm import tqdm


def progress_bar(total: int | None, description: str, unit: str, show: bool = True) -> tqdm:
    """Return a bar to use as a context manager, and to advance with `update`."""
    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        delay=1.0,
        leave=False,
        disable=None if show else True,
    )
