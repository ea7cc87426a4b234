"""ROS 1 and ROS 2 bags: their messages, types, tf links and maps, and their repair."""
