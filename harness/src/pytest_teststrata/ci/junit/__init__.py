"""JUnit reports, and which of the collected tests they show to have run."""
