"""The names of the nodes, topics, services and actions. docs/ros.md says what each carries."""

ESTIMATOR, MONITOR, DRIVER = "state_estimator", "ood_monitor", "allegro_driver"
EXECUTOR, RECOVERY = "task_executor", "recovery_planner"
SUPERVISOR = "supervisor"
SIM, STAND_IN = "sim", "stand_in"  # the simulator in lockstep, and in wall-clock time

ALWAYS_ACTIVE = (ESTIMATOR, MONITOR, DRIVER)
SKILLS = (EXECUTOR, RECOVERY)
MANAGED = (*ALWAYS_ACTIVE, *SKILLS)  # lifecycle nodes, in the order in which they come up

STATE = "/dtour/state"
LIKELIHOOD = "/dtour/likelihood"
MODE = "/dtour/mode"
PLAN = "/dtour/plan"
COMMAND = "/dtour/command"
SET_POINT = "/dtour/set_point"
HEALTH = "/dtour/health"
DIAGNOSTICS = "/diagnostics"

RUN_TASK = "/dtour/run_task"
ACT = {EXECUTOR: "/dtour/turn", RECOVERY: "/dtour/recover"}
STOP, RESUME, RELEASE = "/dtour/stop", "/dtour/resume", "/dtour/release"

FRAME = "dtour_task"  # the task file's frame, whose origin is the pivot
