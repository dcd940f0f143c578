#!/usr/bin/env bash
# Run a command with ROS and dtour's workspace sourced.
set -e
source "$(dirname "$0")/../install/setup.bash"
exec "$@"
