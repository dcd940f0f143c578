"""One module for each node. They are shells: the decisions are in control and rig."""
