"""Reads the files of GitHub and GitLab into jobs."""
