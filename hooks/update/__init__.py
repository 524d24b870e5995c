"""What runs before and after `copier update`. `steps.py` has the order of the steps."""
