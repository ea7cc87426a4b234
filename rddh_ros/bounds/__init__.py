"""Trajectories to velocity bounds, and the audit of the assumptions behind them.

- `gather`: the steps below in order, with `fleet` for many recordings.
- `steps`, `jumps`, `remainder`: the data, less glitches and less the known rates.
- `samples`, `windows`, `error_terms`: the bound that one stretch of data gives.
- `evidence`, with `lattice`, `intersection` and `scatter`: all those bounds in one `Envelope`.
- `audit`, with `conflicts` and `within`: whether the data refute the declared bounds.
- `hamiltonian`, with `pruning` and `dominance`: the velocity sets that the solver needs.
- `velocity`, `acting`, `program`: the velocities possible in a box, for the proof and the filter.
- `gap`: what the bounds give away, and to which cause.
"""
