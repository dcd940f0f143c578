# A right Allegro v4 under allegro_hand_ros2 (ros2_control), tracked through vicon_bridge.
# Untested on a real hand. SI units. docs/hardware.md lists every key.
version: 1

hand:
  joint_states: /joint_states
  rate: 100
  encoder_step: 0.0000888
  # This driver repeats its last values when CAN is lost, so values that stand still are a fault.
  detect_frozen: true
  diagnostics_id: allegro_hand_v4
  command_type: Float64MultiArray
  # The vendor's joints in the order of its commands, each finger from base to tip
  fingers: [thumb, index, middle, ring]
  joints: [ah_joint00, ah_joint01, ah_joint02, ah_joint03,
           ah_joint10, ah_joint11, ah_joint12, ah_joint13,
           ah_joint20, ah_joint21, ah_joint22, ah_joint23,
           ah_joint30, ah_joint31, ah_joint32, ah_joint33]
  max_speed: 3.0
  launch: {package: allegro_hand_bringup, file: allegro_hand.launch.py, arguments: {hand: right}}

position:
  topic: /allegro_hand_position_controller/commands

effort:
  # The vendor configures no effort controller: add a ForwardCommandController of this name.
  topic: /allegro_hand_effort_controller/commands
  kp: 3.0  # N m / rad
  kd: 0.02  # N m s / rad
  torque_limit: 0.7  # N m
  units_per_newton_metre: null  # measure it: a real hand is refused until then

vicon:
  topic: /vicon/{subject}/{subject}
  type: TransformStamped
  frame: vicon/world
