# Written by dtour calibrate. Metres.
version: 1
task: screwdriver
task_in_vicon:
  position: [1.2, -0.4, 0.8]
  quaternion_wxyz: [0.497571, 0.0, 0.0, 0.8674232]
object_in_markers:
  position: [0.058202, 0.045293, -0.097268]
  quaternion_wxyz: [0.8799807, 0.1439496, -0.239916, 0.3838656]
hand_in_task:
  position: [0.007, -0.091, 0.128]
  quaternion_wxyz: [0.6644817, 0.2417934, 0.2417934, 0.6644817]
residual: 0.0
