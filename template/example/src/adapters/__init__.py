"""The real implementation of each port."""
