"""Plays a bag to the monitor on simulated time. No command reaches a robot's topic."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

SHARE = Path(get_package_share_directory("rddh_ros"))
TYPES = {"certificate": str, "bag": str, "rate": float, "loop": bool}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("certificate", description="The certificate file."),
            DeclareLaunchArgument("bag", description="The ROS 2 bag to play."),
            DeclareLaunchArgument(
                "rate", default_value="1.0", description="Relative to real time."
            ),
            DeclareLaunchArgument(
                "loop",
                default_value="false",
                choices=["true", "false"],
                description="Play for ever.",
            ),
            DeclareLaunchArgument(
                "namespace",
                default_value="replay",
                description="Keeps the played states apart from a live robot's.",
            ),
            # Declares params_file and rviz.
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(SHARE / "launch" / "monitor.launch.py")),
                launch_arguments=[
                    ("use_sim_time", "true"),
                    ("mode", "filter"),
                    ("command_topic", "cmd_filtered"),
                    ("certificate", LaunchConfiguration("certificate")),
                ],
            ),
            Node(
                package="rddh_ros",
                executable="rddh_player",
                namespace=LaunchConfiguration("namespace"),
                parameters=[
                    {
                        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
                        for name, kind in TYPES.items()
                    }
                ],
                output="screen",
                on_exit=Shutdown(),
            ),
        ]
    )
