version: 1

hand:
  joint_states: /allegroHand_0/joint_states
  rate: 333
  encoder_step: 0.00154
  detect_frozen: false
  command_type: JointState
  fingers: [index, middle, ring, thumb]
  joints: [joint_0_0, joint_1_0, joint_2_0, joint_3_0,
           joint_4_0, joint_5_0, joint_6_0, joint_7_0,
           joint_8_0, joint_9_0, joint_10_0, joint_11_0,
           joint_12_0, joint_13_0, joint_14_0, joint_15_0]
  max_speed: 3.0
  launch:
    package: allegro_hand_controllers
    file: allegro_hand.launch.py
    arguments: {HAND: right, TYPE: A}

position:
  topic: /allegroHand_0/joint_cmd

effort:
  topic: /allegroHand_0/torque_cmd
  kp: 3.0  # N m / rad
  kd: 0.02  # N m s / rad
  torque_limit: 0.7  # N m
  units_per_newton_metre: null  # measure it: a real hand is refused until then

vicon:
  topic: /vicon/{subject}/{subject}
  type: PoseStamped
  frame: map
