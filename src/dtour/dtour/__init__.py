"""D-TOUR: notice when in-hand turning goes wrong, and regrasp.

The names in ``__all__`` are the public API, described in docs/library.md. Everything in a
submodule is internal. They load on first use, so that importing dtour costs nothing.
"""

from typing import TYPE_CHECKING, Any

from dtour.errors import DtourError

if TYPE_CHECKING:
    from dtour.api import (
        Constraint,
        Controller,
        Cost,
        Policy,
        Recovery,
        State,
        Task,
        Verdict,
        Waypoint,
    )

__all__ = [
    "Constraint",
    "Controller",
    "Cost",
    "DtourError",
    "Policy",
    "Recovery",
    "State",
    "Task",
    "Verdict",
    "Waypoint",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dtour' has no attribute '{name}'")
    from dtour import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
