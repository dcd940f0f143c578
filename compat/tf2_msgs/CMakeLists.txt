cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)

set(BUILD_TESTING OFF CACHE BOOL "The wheels have no test tools" FORCE)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} msg/TFMessage.msg DEPENDENCIES geometry_msgs)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
