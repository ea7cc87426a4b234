"""The recordings as steps and samples, and the bound that one stretch of them gives."""
