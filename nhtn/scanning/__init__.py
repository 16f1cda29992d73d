"""Parameter scans on Dask."""

from .driver import scan

__all__ = ["scan"]
