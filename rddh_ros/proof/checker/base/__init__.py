"""The trusted base: what the checker and the search share, with `problem/intervals.py`.

A fault here would fool both the checker and the search, so this package is kept small, and
test/test_trusted_base.py compares its computations with naive twins.
"""
