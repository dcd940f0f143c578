"""From a task file to a model folder: collect, train, calibrate."""
