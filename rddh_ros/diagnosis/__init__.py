"""Why a safe set is empty or small, found by trying changes. Nothing here has a say in a proof.

- `explain`: the cause and the advice, in words.
- `trials`: certifies variants of a problem on a small grid.
- `edges`, `changes`, `missing_data`: the variants.
- `coverage`: where the recordings never went.
"""
