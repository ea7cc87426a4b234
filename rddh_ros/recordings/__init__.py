"""Bags and CSV files to trajectories. The only importer of rosbags."""

from rddh_ros.recordings.fleet.reading import RecordingsLike, read_recordings
from rddh_ros.recordings.trajectory import Recording, Trajectory

__all__ = ["Recording", "RecordingsLike", "Trajectory", "read_recordings"]
