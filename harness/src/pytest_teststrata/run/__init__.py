"""What happens during a run: tests are marked, selected, followed and timed."""
