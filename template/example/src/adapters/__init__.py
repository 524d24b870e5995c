"""The real implementation of each port. Only the container builds them."""
