# Turn a slippery cross valve by a sixth of a turn. SI units; the origin is the cross's centre.
version: 1
name: valve

hand:
  position: [0.025, -0.089, -0.020]
  quaternion_wxyz: [0.7071, 0.0, 0.0, 0.7071]

object:
  joints:
    - {name: angle, axis: [0, 1, 0], damping: 0.1, dry_friction: 0.02}
  parts:
    - {name: across, shape: box, size: [0.10, 0.02, 0.02], mass: 0.03}
    - {name: upright, shape: box, size: [0.02, 0.02, 0.10], mass: 0.03}
  friction: 0.1
  symmetry: 4

grasp:
  index: [0.16, 0.62, 0.81, 0.92]
  middle: [0.03, 0.50, 0.90, 0.68]
  thumb: [1.19, 0.20, 0.32, 1.19]

start:
  angle: [-0.7853982, 0.7853982]
  joint_std: 0.06

episode:
  max_actions: 100
  goal: -1.0471976
  goal_tolerance: 0.0872665

disturbance:
  target_std: 0.03

turn: {angle: -0.7853982, actions: 6}

recovery:
  modes: [[index], [middle], [thumb]]

planner:
  min_force: 0.2
  hold_force: 0.1
  max_turn: 0.25
  max_slip: 0.008
  weights: {track: 20000.0, approach: 0.0}

schedule:
  period: 6
  drift: 0.03

training:
  period: 10
  extra_resets: 0.06
  task_actions: 10
  recovery_actions: 25
  lookahead: 2
  min_progress: 0.1
