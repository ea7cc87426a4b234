"""Plays a bag to the monitor on simulated time. No command reaches a robot's topic."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from rddh_ros.nodes import launching

MONITOR = PythonLaunchDescriptionSource(str(launching.SHARE / "launch" / "monitor.launch.py"))


def generate_launch_description() -> LaunchDescription:
    # Declares params_file and rviz. The recorded robot obeyed the nominal commands, hence shadow.
    monitor = IncludeLaunchDescription(
        MONITOR,
        launch_arguments=[
            ("use_sim_time", "true"),
            ("mode", "shadow"),
            ("command_topic", "cmd_nominal"),
        ],
    )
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
            OpaqueFunction(function=check_rate),
            monitor,
            OpaqueFunction(function=player),
        ]
    )


def check_rate(context: LaunchContext) -> None:
    """Fail before any node has started."""
    try:
        float(context.launch_configurations["rate"])
    except ValueError:
        raise RuntimeError("rate: give a number, such as 2.") from None


def player(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    parameters = launching.text_parameters(context, "certificate", "bag")
    parameters |= {"rate": float(given["rate"]), "loop": given["loop"] == "true"}
    return [
        launching.vital_node(
            "rddh_player",
            namespace=given["namespace"] or None,
            parameters=[parameters],
            remappings=launching.remappings(context),
        )
    ]
