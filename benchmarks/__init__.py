"""The figures in docs/reference/benchmarks.md. Each module's `run(scratch)` prints a table."""
