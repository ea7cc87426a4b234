"""The proof that every certified state can be kept safe. docs/method.md states the theorem.

- `escapes`: the proof as it is stored.
- `checker`, with `check_motion`, `check_sets` and `check_planar`: replays it in NumPy. Trusted.
- `prover`, with `search`, `motion`, `geometry` and `guide`: finds it. Not trusted.
- `filter_set`, `padding` and `check_filter`: the filter's set, and its checker. Trusted.
- `filter_prover`, with `holding` and `filter_guide`: finds that set. Not trusted.
- `values`: lowers the solver's values until they are 0 or more on proved states only.
"""
