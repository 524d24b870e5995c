"""From a broken rule to the run's report.

judge.py gives a finding its level, by the waivers and the baseline. run_log.py keeps it, and fails
the test or the run. summary.py prints it.
"""
