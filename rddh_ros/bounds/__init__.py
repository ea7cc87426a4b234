"""Trajectories to samples to velocity bounds, and the audit of the assumptions."""
