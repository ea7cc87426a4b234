# Parameters for Nav2, not for rddh_monitor. They put the monitor after the collision monitor:
#
#   velocity_smoother -> cmd_vel_smoothed -> collision_monitor -> cmd_vel_checked -> rddh_monitor -> cmd_vel
#
# Set these two values in your own nav2_params.yaml, start Nav2 again, and then run:
#
#   ros2 launch rddh_ros nav2.launch.py certificate:=site.rddh nominal_topic:=cmd_vel_checked
collision_monitor:
  ros__parameters:
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel_checked
