"""The five stages from a task file to a model folder.

Each stage's product carries a key: a hash of everything that it was made from. A stage whose key
is already there is skipped, and data made under another key is never mixed in.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch

from dtour.control.methods import Method
from dtour.diffusion.folder import Kind, ModelFolder, scoring_facts
from dtour.diffusion.recovery_model import RecoveryModel
from dtour.diffusion.task_model import TaskModel
from dtour.errors import DtourError, ModelError
from dtour.evaluate.pool import Pool, Track, untracked
from dtour.files import digest
from dtour.learn.calibrate import conformal_threshold, score_packed
from dtour.learn.fit import balancing_weights, find_device, fit
from dtour.learn.recovery_data import collect_recoveries
from dtour.learn.shards import Shard, ShardFolder
from dtour.learn.stages import FIRST_TRAINING_SEED, Stage
from dtour.learn.task_data import collect_turns, endless
from dtour.scene.vectors import Array

_SCENE = {
    "hand",
    "object",
    "grasp",
    "start",
    "episode",
    "disturbance",
    "turn",
    "recovery",
    "planner",
}
_FITTING = {"width", "batch", "learning_rate"}
_NOT_COLLECTION = _FITTING | {
    "task_steps",
    "recovery_steps",
    "task_episodes",
    "recovery_episodes",
    "held_out",
    "recovery_actions",
}


@dataclass
class Pipeline:
    """Trains the models of ``folder``'s scene into that folder; work files go to its ``data/``.

    Attributes:
        seed: The first episode's seed, and that of the networks' training.
        command: What to record as the way in which the models were made.
    """

    folder: ModelFolder
    seed: int = 10_000
    pool: Pool = field(default_factory=Pool)
    device: str = "cpu"
    command: str = ""
    track: Track = untracked

    def __post_init__(self) -> None:
        if self.seed < FIRST_TRAINING_SEED:
            raise DtourError(
                f"seeds below {FIRST_TRAINING_SEED} are kept for reporting; use a higher --seed"
            )
        self._device, self._scene = find_device(self.device), self.folder.scene
        self._config = config = self._scene.config.training
        self._task_seeds = range(self.seed, self.seed + config.task_episodes)
        self._recovery_seeds = range(
            self._task_seeds.stop, self._task_seeds.stop + config.recovery_episodes
        )
        self._split = config.task_episodes - max(1, round(config.held_out * config.task_episodes))
        if self._split < 1:
            raise DtourError("no episode is left to train on; raise training.task_episodes")
        self._world = self._scene.config.model_dump(mode="json", include=_SCENE)

    def run(self, stages: Iterable[Stage] = tuple(Stage)) -> Iterator[tuple[Stage, str, float]]:
        """Run stages in order, yielding each with a line on what it made and its seconds."""
        for stage in stages:
            began = time.perf_counter()
            summary = getattr(self, f"_{stage.name.lower()}")()
            yield stage, summary, time.perf_counter() - began

    def _task_shards(self) -> ShardFolder:
        how = (
            self._config.model_dump(exclude=_NOT_COLLECTION),
            self._scene.config.schedule.model_dump(exclude={"period"}),
        )
        return ShardFolder(self.folder.path / "data" / f"task-{digest(self._world, how)}")

    def _recovery_shards(self) -> ShardFolder:
        search = self._scene.config.monitor.model_dump(
            exclude={"recovery_samples", "recovery_steps", "guidance"}
        )
        model = self.folder.weights("task")[0].sha256, self.folder.threshold()
        key = digest(self._world, self._config.recovery_actions, search, model)
        return ShardFolder(self.folder.path / "data" / f"recovery-{key}")

    def _task_key(self) -> str:
        how = self._config.model_dump(include={*_FITTING, "task_steps"})
        return digest(self._task_shards().path.name, self.seed, self._split, how)

    def _threshold_key(self) -> str:
        rate, model = self._scene.config.monitor.false_alarm_rate, self.folder.weights("task")[0]
        return digest(model.sha256, str(self._task_seeds), scoring_facts(self._scene), rate)

    def _recovery_key(self) -> str:
        how = self._config.model_dump(include={*_FITTING, "recovery_steps"})
        return digest(self._recovery_shards().path.name, str(self._recovery_seeds), how)

    def _has(self, part: str) -> bool:
        """Whether the folder holds that part, whole and made from today's inputs."""
        try:
            entry = getattr(self.folder.describe(), part)
            self.folder.check(threshold=part != "task", recovery=part == "recovery")
            return bool(entry.made.get("key") == getattr(self, f"_{part}_key")())
        except ModelError:
            return False

    def _collect(
        self, stage: Stage, shards: ShardFolder, job: Callable[[int], Shard], seeds: range
    ) -> Shard:
        todo = shards.missing(seeds)
        for seed, shard in self.track(
            stage, self.pool.run(job, todo), len(seeds) - len(todo), len(seeds)
        ):
            shards.write(seed, shard)
        return shards.read(seeds)

    def _read(self, stage: Stage, shards: ShardFolder, seeds: range) -> Shard:
        if shards.missing(seeds):
            raise DtourError(f"{shards.path} is incomplete; run the stage '{stage}' first")
        return shards.read(seeds)

    def _made(self, key: str, seeds: range, **facts: Any) -> dict[str, Any]:
        return {
            "key": key,
            "command": self.command,
            "seeds": f"{seeds.start}:{seeds.stop}",
            **facts,
        }

    def _task_data(self) -> str:
        if self._has("task") and self._has("threshold"):
            return "not needed: the task model is up to date"
        job = partial(collect_turns, self._scene)
        data = self._collect(Stage.TASK_DATA, self._task_shards(), job, self._task_seeds)
        return f"{len(data['trajectories'])} turns kept, {len(data['rejected'])} rejected"

    def _task_model(self) -> str:
        if self._has("task"):
            return "up to date"
        seeds = self._task_seeds[: self._split]
        turns = self._read(Stage.TASK_DATA, self._task_shards(), seeds)["trajectories"]
        made = self._made(
            self._task_key(), seeds, trajectories=len(turns), steps=self._config.task_steps
        )
        return self._fit("task", TaskModel, turns, np.zeros(len(turns), dtype=np.int64), made)

    def _threshold(self) -> str:
        if self._has("threshold"):
            return "up to date"
        model, seeds = self.folder.task_model(), self._task_seeds[self._split :]
        held_out = self._read(Stage.TASK_DATA, self._task_shards(), seeds)
        good, bad = (
            score_packed(model, s) for s in (held_out["trajectories"][:, 0], held_out["rejected"])
        )
        rate = self._scene.config.monitor.false_alarm_rate
        value = conformal_threshold(good, rate)
        made = self._made(self._threshold_key(), seeds, states=len(good), false_alarm_rate=rate)
        self.folder.save_threshold(value, made)
        return f"{value:.2f} from {len(good)} good states; it flags {(bad < value).sum()} of {len(bad)} bad ones"

    def _recovery_data(self) -> str:
        if self._has("recovery"):
            return "not needed: the recovery model is up to date"
        job = partial(
            collect_recoveries,
            Method(endless(self._scene, self._config.recovery_actions), "search", self.folder.path),
        )
        data = self._collect(
            Stage.RECOVERY_DATA, self._recovery_shards(), job, self._recovery_seeds
        )
        mix = self._mix(data)
        return "; ".join(
            f"{name}: {m['kept']} of {m['tried']} resets kept, {m['drawn']:.0%} of training"
            for name, m in mix.items()
        )

    def _mix(self, data: Shard) -> dict[str, dict[str, float]]:
        scene, modes = self._scene, data["modes"]
        weights = balancing_weights(modes)
        return {
            "+".join(scene.resetting(mode)): {
                "tried": int(data["tried"][:, k].sum()),
                "kept": int((modes == k).sum()) // scene.config.recovery.actions,
                "drawn": round(float(weights[modes == k].sum() / max(weights.sum(), 1e-9)), 3),
            }
            for k, mode in enumerate(scene.modes)
        }

    def _recovery_model(self) -> str:
        if self._has("recovery"):
            return "up to date"
        data = self._read(Stage.RECOVERY_DATA, self._recovery_shards(), self._recovery_seeds)
        facts = {
            "trajectories": len(data["modes"]),
            "modes": self._mix(data),
            "steps": self._config.recovery_steps,
        }
        made = self._made(self._recovery_key(), self._recovery_seeds, **facts)
        return self._fit("recovery", RecoveryModel, data["trajectories"], data["modes"], made)

    def _fit(self, kind: Kind, build: Any, x: Array, modes: Array, made: dict[str, Any]) -> str:
        if len(x) < 2:
            raise DtourError(
                f"the {kind} data holds {len(x)} trajectories; raise training.{kind}_episodes, or see 'dtour check'"
            )
        torch.manual_seed(self.seed)
        torch.set_num_threads(1)  # so that the weights do not depend on the number of cores
        model = build(self._scene, self._config.width)
        checkpoint = self.folder.path / "data" / f"{kind}-{made['key']}.safetensors"
        steps = fit(model, x, modes, made["steps"], self.seed, self._device, checkpoint)
        done, loss = next(steps, (made["steps"], 0.0))
        losses = [
            loss,
            *(loss for _, loss in self.track(f"{kind}-model", steps, done, made["steps"])),
        ]
        if not np.isfinite(losses[-1]):
            raise DtourError("training diverged; lower training.learning_rate")
        self.folder.save_weights(kind, model.serialise(), self._config.width, made)
        checkpoint.unlink(missing_ok=True)
        return f"{len(x)} trajectories, final loss {np.mean(losses[-120:]):.3f}"
