"""What the core needs from the world.

Each port has a real adapter, a fake in tests/fakes, and one contract test that runs on both.
"""
