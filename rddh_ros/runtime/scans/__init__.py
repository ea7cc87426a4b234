"""Obstacles that change: the filter keeps the robot's stop clear of what its scanners see.

Start with `guard.py`. docs/method.md has the argument, under "Live obstacles".
"""
