"""The logic. It reaches the world through ports, and imports no adapter."""
