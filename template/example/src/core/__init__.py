"""The application's logic. It reaches the world through ports, and imports no adapter."""
