"""Bags and CSV files to trajectories. The only importer of rosbags."""
