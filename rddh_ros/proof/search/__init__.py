"""The search for a proof. `rddh verify` trusts none of it.

- `proposal`, `prover`, `subdivision`, `passes`, `triage`, `cell_escapes` and `fitting` prove the
  safe set.
- `filter_guide`, `filter_prover` and `holding` prove the filter's set.
- `guide` is what both take from the solver, and `advice` explains a loss.
- `motion`, `move_cache`, `geometry` and `footprint` move a box and test it. With `holding`, they
  also make the filter's plans as it runs, so the filter's theorem does trust these five.

A *lattice* divides the ranges of the states into equal cells, and a cell's *mark* is a byte that
says what is known of it. An escape *lands* when its box lies wholly in marked cells. A *candidate*
is one of the inputs for which the envelope has velocity bounds, given by its index.
"""
