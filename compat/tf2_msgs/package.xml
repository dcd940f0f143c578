<?xml version="1.0"?>
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>
    The one message of tf2_msgs that dtour publishes. The ROS wheels lack it, so make builds this
    for them alone; compat/COLCON_IGNORE keeps it from hiding the real package in a workspace.
  </description>
  <maintainer email="maintainers@dtour.invalid">The dtour authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
