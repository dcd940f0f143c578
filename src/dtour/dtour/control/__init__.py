"""The method itself, with no ROS and no simulator in it."""
