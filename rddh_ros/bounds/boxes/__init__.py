"""Kernels that bound the velocity over a whole box of states and inputs."""
