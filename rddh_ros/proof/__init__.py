"""The proof that every certified state can be kept safe. docs/method.md states the theorems.

- `checker` replays a stored proof in NumPy. It is what `rddh verify` trusts.
- `search` finds a proof. A fault in it cannot get past the checker.
"""
