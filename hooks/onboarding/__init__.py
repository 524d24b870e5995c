"""Onboards an existing repository after `copier copy`. `steps.py` has the order of the steps."""
