"""From a broken rule to its cost: judge.py weighs it, outcomes.py fails, report.py tells."""
