"""From trajectories to bounds on the velocity, and the audit of the assumptions behind them.

The stages, in order:

- `data`: the recordings as steps and samples, and the bound that one window of them gives.
- `tables`: all those bounds, intersected at the nodes of a grid.
- `audits`: whether the data refute the declared bounds.
- `sets`: the few velocity sets at each node that the solver needs.
- `boxes`: the velocities that are possible in a box of states, for the proof and the filter.

`gather` runs the first three, and `fleet` tabulates many recordings in batches. `gap` explains why
the resulting Hamiltonian is below that of the true system.
"""
