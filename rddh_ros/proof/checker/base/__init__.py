"""The trusted base: what the checker and the search share, with `problem/intervals.py`.

A fault here would fool both. So it is kept small, and test/test_trusted_base.py compares each
computation in it with a naive twin.
"""
