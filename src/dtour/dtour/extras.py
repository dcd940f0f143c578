"""Optional packages, and how to say that one is missing."""

import importlib.util

from dtour.errors import DtourError


def check_installed(module: str, purpose: str, extra: str) -> None:
    """Say how to install ``module``, which comes with that extra, if it is missing."""
    if importlib.util.find_spec(module) is None:
        raise DtourError(
            f"{purpose} needs {module}; run 'pip install \".[{extra}]\"' in dtour's clone"
        )
