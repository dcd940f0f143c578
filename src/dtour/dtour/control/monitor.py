"""The out-of-distribution monitor."""

from dtour.control.messages import Verdict
from dtour.diffusion.task_model import TaskModel
from dtour.scene import State


class OodMonitor:
    """Compares a state's likelihood under the task model with a threshold."""

    def __init__(self, model: TaskModel, threshold: float) -> None:
        self.model, self.threshold = model, threshold

    def judge(self, state: State) -> Verdict:
        """The verdict on ``state``. The same state always gets the same one."""
        return Verdict(float(self.model.score([state])[0]), self.threshold)
