"""Builds a certificate from bags, and exits."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration, TextSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("rddh_ros"), "config")


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("problem", description="The problem file."),
            DeclareLaunchArgument(
                "recordings", description="Bags, folders of bags or CSV files, separated by commas."
            ),
            DeclareLaunchArgument("output", description="The certificate to write."),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(CONFIG / "certifier.yaml"),
                description="The certifier's parameters.",
            ),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    paths = [path.strip(" '\"") for path in given["recordings"].strip("[]").split(",")]
    parameters = {
        "problem": ParameterValue(LaunchConfiguration("problem"), value_type=str),
        "recordings": ParameterValue(
            [[TextSubstitution(text=path)] for path in paths if path], value_type=list[str]
        ),
        "output": ParameterValue(LaunchConfiguration("output"), value_type=str),
    }
    return [
        Node(
            package="rddh_ros",
            executable="rddh_certifier",
            parameters=[given["params_file"], parameters],
            output="screen",
            on_exit=fail_with_the_node,
        )
    ]


def fail_with_the_node(event: ProcessExited, _context: LaunchContext) -> None:
    """Without this, `ros2 launch` exits 0 although nothing was certified."""
    if event.returncode:
        raise RuntimeError("no certificate was written; rddh_certifier says why above.")
