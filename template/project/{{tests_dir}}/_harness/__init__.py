"""The teststrata harness: a pytest plugin that enforces ../policy.toml.

This folder belongs to the template, and `copier update` replaces it. Change the policy instead.
To read it, start at plugin.py; findings.py lists every rule.
"""
