# Never run so far: see docs/install.md.
#   docker compose -f docker/compose.yaml run --rm sim
#   docker compose -f docker/compose.yaml run --rm hardware
x-dtour: &dtour
  image: dtour
  build: {context: .., dockerfile: docker/Dockerfile}
  init: true
  stop_signal: SIGINT  # ros2 launch passes only this one on to its nodes
  working_dir: /runs
  volumes:
    - ../runs:/runs  # calibrations, results and bags
    - /tmp/.X11-unix:/tmp/.X11-unix:ro

services:
  sim:
    <<: *dtour
    network_mode: none  # a simulation can reach no real hand
    environment: [DISPLAY]
    command: ros2 launch dtour sim_valve.launch.py rviz:=true

  hardware:
    <<: *dtour
    profiles: [hardware]  # so that a bare "up" never starts it
    network_mode: host  # the hand's and Vicon's drivers run outside
    ulimits: {rtprio: 20}  # for the driver and the estimator
    environment:
      - DISPLAY
      - ROS_DOMAIN_ID
      - FASTDDS_BUILTIN_TRANSPORTS=UDPv4  # shared memory does not cross to the host's user
    command: ros2 launch dtour hardware_valve.launch.py calibration:=calibration.yaml rviz:=true
