"""``dtour eval``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dtour.cli.options import (
    Json,
    MaxActions,
    Models,
    Reflex,
    Scheduler,
    Sim,
    Task,
    Workers,
    parse_seeds,
    progress_bar,
)


def evaluate(
    task: Task,
    method: Annotated[
        str, typer.Option(help="A method, or several with commas to compare them in pairs.")
    ] = "dtour",
    seeds: Annotated[str, typer.Option(help="FIRST:END, or a list with commas.")] = "0:50",
    out: Annotated[
        Path | None, typer.Option(help="Write JSON, CSV and Markdown here, and resume from here.")
    ] = None,
    reflex: Reflex = False,
    models: Models = None,
    max_actions: MaxActions = None,
    sim: Sim = "mujoco",
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run many seeded episodes, and report scores with their intervals."""
    from dtour.control.methods import Method
    from dtour.evaluate import comparison, tables
    from dtour.evaluate.pool import Pool
    from dtour.scene import load_scene

    scene = load_scene(task).lasting(max_actions)
    methods = [
        Method(scene, name.strip(), models, reflex) for name in dict.fromkeys(method.split(","))
    ]
    store = out and out / "episodes"
    pool = Pool(workers, scheduler)
    evaluation = comparison.evaluate(methods, parse_seeds(seeds), pool, store, progress_bar, sim)
    print(json.dumps(evaluation) if as_json else tables.aligned(evaluation))
    if out:
        tables.write_tables(evaluation, out)
