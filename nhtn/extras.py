"""Optional dependencies, imported on first use."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import and return `module`, or raise an error that names the extra of nhtn that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from the extra nhtn[{extra}]: "
            f'run pip install ".[{extra}]" in a clone of nhtn'
        ) from error
