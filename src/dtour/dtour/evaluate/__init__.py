"""Episodes in one process, their metrics, and benchmarks."""
