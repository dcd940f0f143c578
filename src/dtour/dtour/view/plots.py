"""The curves that the video and the report share."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from dtour.view.drawing import ALARM, FINE, PLAN, RECOVERY, css
from dtour.view.moment import Moment, recoveries


def _tidy(axes: Axes, label: str, moments: list[Moment]) -> None:
    axes.set_title(label, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    for began, ended in recoveries(moments):
        axes.axvspan(began, ended, color=css(RECOVERY), alpha=0.18, linewidth=0, gid="recovery")


def plot_angle(axes: Axes, moments: list[Moment]) -> None:
    """The turning angle from its first value, over time."""
    angles = np.array([moment.state.angle for moment in moments])
    axes.plot([moment.time for moment in moments], angles - angles[0], color=css(PLAN))
    _tidy(axes, "angle, rad", moments)


def plot_tilt(axes: Axes, moments: list[Moment]) -> None:
    """The tilt over time."""
    axes.plot([m.time for m in moments], [m.state.tilt for m in moments], color=css(PLAN))
    axes.set_ylim(bottom=0)
    _tidy(axes, "tilt, rad", moments)


def plot_likelihood(axes: Axes, moments: list[Moment], judged: Iterable[Moment]) -> None:
    """The verdicts of the ``judged`` moments against their threshold."""
    rows = [(m.time, m.verdict.score, m.verdict.threshold) for m in judged if m.verdict]
    time, score, threshold = np.reshape(rows, (-1, 3)).T
    axes.plot(time, threshold, "--", color=css(ALARM), linewidth=1)
    axes.plot(time, score, color="0.4", linewidth=1)
    for chosen, colour in ((score >= threshold, FINE), (score < threshold, ALARM)):
        axes.plot(time[chosen], score[chosen], "o", color=css(colour), markersize=3)
    width = 2 * np.abs(threshold).max(initial=1.0)
    if np.nanmin(score, initial=0.0) < -4 * width:  # far scores would flatten all the others
        axes.set_yscale("asinh", linear_width=width)
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(4))
    _tidy(axes, "likelihood and threshold", moments)
