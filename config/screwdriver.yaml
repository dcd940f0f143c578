# Turn a screwdriver clockwise, as far as possible. SI units; the origin is its tip on the table.
version: 1
name: screwdriver

hand:
  position: [0.007, -0.091, 0.128]
  quaternion_wxyz: [0.6645, 0.2418, 0.2418, 0.6645]

object:
  joints:
    - {name: roll, axis: [1, 0, 0], damping: 0.0001}
    - {name: pitch, axis: [0, 1, 0], damping: 0.0001}
    - {name: yaw, axis: [0, 0, 1], damping: 0.1, dry_friction: 0.002}
  parts:
    - {name: handle, shape: cylinder, size: [0.02, 0.1], position: [0, 0, 0.15], mass: 0.06}
    - {name: shaft, shape: cylinder, size: [0.005, 0.1], position: [0, 0, 0.05], mass: 0.02}
    - {name: cap, shape: cylinder, size: [0.02, 0.001], position: [0, 0, 0.2005], mass: 0.005,
       spins_freely: true}
  friction: 2.5
  symmetry: 0

grasp:
  index: [0.12, 0.55, 0.71, 0.70]
  middle: [-0.08, 0.72, 0.95, 0.88]
  thumb: [1.23, 0.27, 0.37, 1.12]

start:
  angle: [-3.1415927, 3.1415927]
  tilt_std: 0.01

episode:
  max_actions: 100
  drop_tilt: 0.35

disturbance:
  poke: {part: handle, probability: 0.3333333, force: [0.75, 1.5], spread: 0.3141593}

turn: {angle: -1.5707963, actions: 12}

recovery:
  modes: [[thumb, middle], [index]]

planner:
  min_force: 3.0
  hold_force: 3.0
  friction_margin: 0.4

schedule:
  fingers: [thumb, middle]
