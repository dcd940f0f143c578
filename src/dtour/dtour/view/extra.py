"""The packages that only the browser and the video need."""

import importlib
import importlib.util
from types import ModuleType

from dtour.errors import DtourError


def check_installed(module: str, purpose: str) -> None:
    """Say how to install ``module`` if it is missing, without importing it."""
    if importlib.util.find_spec(module) is None:
        raise DtourError(
            f"{purpose} needs {module}; run 'pip install \".[view]\"' in dtour's clone"
        )


def require(module: str, purpose: str) -> ModuleType:
    """Import ``module``, or say how to install it."""
    check_installed(module, purpose)
    return importlib.import_module(module)
