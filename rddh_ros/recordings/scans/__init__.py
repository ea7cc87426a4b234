"""Laser scans and point clouds: their messages, their mounts in tf, and those of a bag."""
