"""The monitor as the last link of a Nav2 command chain, before the drive."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription
from rddh_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    """Every argument of monitor.launch.py works here too."""
    monitor = PythonLaunchDescriptionSource(str(launching.SHARE / "launch" / "monitor.launch.py"))
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "nominal_topic",
                default_value="cmd_vel_smoothed",
                description="What the link before the monitor sends. With a collision monitor, "
                "that is its cmd_vel_out_topic: see config/nav2_chain.yaml.",
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(launching.SHARE / "config" / "nav2.yaml"),
                description="The monitor's parameters.",
            ),
            IncludeLaunchDescription(monitor),
        ]
    )
