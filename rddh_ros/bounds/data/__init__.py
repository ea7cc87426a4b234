"""The recordings as steps and samples, and the velocity bound that one window of them gives."""
