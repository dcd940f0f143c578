# dtour on ROS 2 Jazzy, with RViz. This image has never been built: see docs/install.md.
# From the repository's root: docker build -f docker/Dockerfile -t dtour .
FROM ros:jazzy-ros-base

RUN apt-get update \
    && apt-get install -y --no-install-recommends libosmesa6 python3-venv ros-jazzy-rviz2 \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/dtour
COPY . .
RUN . /opt/ros/jazzy/setup.sh && PIP_NO_CACHE_DIR=1 make setup

ENV PATH=/opt/dtour/.venv/bin:$PATH
ENTRYPOINT ["/opt/dtour/docker/entrypoint.sh"]
CMD ["ros2", "launch", "dtour", "sim_valve.launch.py"]
