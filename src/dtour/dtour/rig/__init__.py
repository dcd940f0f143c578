"""A real hand and tracker, without ROS: profiles, calibration, sensor checks and a stand-in."""
