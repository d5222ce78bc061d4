"""What long computations share: memory limits, progress bars, permutations and workers."""
