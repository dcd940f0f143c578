# Frozen: never edit this folder. It was made by these commands, less all but one file of each data set:
#   dtour train task.yaml && dtour eval task.yaml --seeds 1000 --json > result.json
version: 1
name: dial

hand: {position: [-0.01, 0.0, 0.085], quaternion_wxyz: [0.7071, 0.0, 0.7071, 0.0]}
object:
  joints: [{name: angle, axis: [0, 0, 1], damping: 0.1, dry_friction: 0.01}]
  parts: [{name: dial, shape: cylinder, size: [0.04, 0.04], mass: 0.1}]
  friction: 1.0
  symmetry: 0
grasp:
  middle: [0.121, 0.483, 0.955, 0.452]
  thumb: [0.659, 1.004, 0.946, 1.027]
start: {joint_std: 0.03}
episode: {max_actions: 3}
disturbance: {target_std: 0.02}
turn: {angle: -0.8, actions: 3}
recovery: {modes: [[middle], [thumb]]}
planner: {min_force: 0.5, hold_force: 0.3}
monitor: {samples: 2, sampling_steps: 2, levels: [5, 10, 15], false_alarm_rate: 0.4}
training:
  task_episodes: 4
  task_actions: 6
  lookahead: 1
  recovery_episodes: 3
  recovery_actions: 12
  held_out: 0.5
  width: 8
  task_steps: 150
  recovery_steps: 50
  batch: 16
