"""What ``import dtour`` offers: thin, stable fronts for the internal packages."""

from dtour.api.controller import Controller
from dtour.api.method import Policy
from dtour.api.task import Recovery, Task
from dtour.api.terms import Constraint, Cost, Waypoint
from dtour.control.messages import Verdict
from dtour.scene import State

__all__ = [
    "Constraint",
    "Controller",
    "Cost",
    "Policy",
    "Recovery",
    "State",
    "Task",
    "Verdict",
    "Waypoint",
]
