"""The figures in docs/benchmarks.md. Each module has `run(scratch)`, which prints a table."""
