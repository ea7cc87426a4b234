"""The simulators as ROS nodes, and the demo that runs them."""
