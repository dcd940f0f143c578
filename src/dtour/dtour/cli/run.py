"""``dtour run``."""

import json
from typing import Annotated

import typer

from dtour.cli.options import Json, MaxActions, Models, Task


def run(
    task: Task,
    seed: Annotated[int, typer.Option(min=0, help="Sets the start and the disturbances.")] = 0,
    method: Annotated[str, typer.Option(help="dtour, search, scheduled or none.")] = "dtour",
    models: Models = None,
    max_actions: MaxActions = None,
    as_json: Json = False,
) -> None:
    """Run one episode in simulation, without ROS."""
    from dtour.control.lines import step_line, summary_line
    from dtour.control.methods import Method
    from dtour.evaluate.episode import Episode
    from dtour.scene import load_scene

    episode = Episode(Method(load_scene(task).lasting(max_actions), method, models), seed)
    for _ in episode.steps():
        if not as_json:
            print(step_line(episode.machine.steps[-1]), flush=True)
    print(json.dumps(episode.result()) if as_json else summary_line(episode.result()))
