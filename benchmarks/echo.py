"""A bare rclpy node with the monitor's input and output: the floor under its latency."""

from contextlib import suppress

import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data

if __name__ == "__main__":
    rclpy.init()
    node, command = rclpy.create_node("echo", namespace="echo"), TwistStamped()
    command.twist.linear.x = 5.0
    publisher = node.create_publisher(TwistStamped, "cmd_filtered", 10)
    node.create_subscription(
        Odometry, "odom", lambda _: publisher.publish(command), qos_profile_sensor_data
    )
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
