"""Runs the rules: for --check-policy and its kin, and after the tests of a CI job."""
