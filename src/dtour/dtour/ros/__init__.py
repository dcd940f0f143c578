"""The ROS 2 front end: the graph, its nodes and the adapters to the vendors' drivers."""
