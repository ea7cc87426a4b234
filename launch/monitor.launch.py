"""The monitor on a robot: between the controller and the drive, or only observing."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("rddh_ros"), "config")
FLAG = ["true", "false"]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("certificate", description="The certificate file."),
            DeclareLaunchArgument(
                "mode",
                default_value="filter",
                choices=["filter", "observe"],
                description="observe: only listen to command_topic, and send nothing.",
            ),
            DeclareLaunchArgument(
                "command_topic", default_value="cmd_vel", description="What the robot obeys."
            ),
            DeclareLaunchArgument(
                "nominal_topic",
                default_value="cmd_nominal",
                description="What the controller sends.",
            ),
            DeclareLaunchArgument(
                "remap", default_value="", description="More remappings: 'odom:=ekf/odom imu:=...'."
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Of the node and all its topics."
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(CONFIG / "monitor.yaml"),
                description="The monitor's parameters.",
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", choices=FLAG, description="Follow /clock."
            ),
            DeclareLaunchArgument(
                "rviz", default_value="false", choices=FLAG, description="Start RViz too."
            ),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    filtering = given["mode"] == "filter"
    remappings = [("cmd_nominal", given["nominal_topic" if filtering else "command_topic"])]
    remappings += [("cmd_filtered", given["command_topic"])] if filtering else []
    if filtering and given["nominal_topic"] == given["command_topic"]:
        raise RuntimeError(
            "nominal_topic and command_topic are the same, which bypasses the filter."
        )
    if not Path(given["params_file"]).is_file():  # launch would only warn, and run on defaults
        raise RuntimeError(f"{given['params_file']}: no such file. Check params_file.")
    for rule in given["remap"].split():
        if rule.count(":=") != 1:
            raise RuntimeError(f"remap: cannot read {rule!r}. Write it like odom:=ekf/odom.")
        remappings.append(tuple(rule.split(":=")))
    clock = {"use_sim_time": given["use_sim_time"] == "true"}
    certificate = ParameterValue(LaunchConfiguration("certificate"), value_type=str)
    return [
        Node(
            package="rddh_ros",
            executable="rddh_monitor",
            namespace=given["namespace"] or None,
            parameters=[
                given["params_file"],
                {"certificate": certificate, "filtering": filtering, **clock},
            ],
            remappings=remappings,
            output="screen",
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"] or None,
            arguments=["-d", str(CONFIG / "monitor.rviz")],
            parameters=[clock],
            condition=IfCondition(given["rviz"]),
        ),
    ]
