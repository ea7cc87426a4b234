"""The filter and the monitor's logic. No ROS, and no clock of its own."""
