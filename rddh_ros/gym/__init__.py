"""The safety filter round a Gymnasium environment, and a recorder of its episodes.

These need the extra `gym`.
"""

from rddh_ros.gym.recorder import EpisodeRecorder
from rddh_ros.gym.wrapper import SafetyWrapper

__all__ = ["EpisodeRecorder", "SafetyWrapper"]
