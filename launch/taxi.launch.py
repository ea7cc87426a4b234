"""The taxi loop in simulation: simulator, controller and monitor."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PythonExpression
from launch_ros.actions import Node

from launch import LaunchDescription

SHARE = Path(get_package_share_directory("rddh_ros"))


def generate_launch_description() -> LaunchDescription:
    common = {
        "package": "rddh_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
    }
    parameters = LaunchConfiguration("taxi_params_file")
    # An observing monitor passes nothing on, so the controller then drives the aircraft itself.
    output = PythonExpression(
        ["'cmd_vel' if '", LaunchConfiguration("mode"), "' == 'observe' else 'cmd_nominal'"]
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "fault",
                default_value="drift",
                choices=["none", "drift", "stuck"],
                description="The controller's.",
            ),
            DeclareLaunchArgument(
                "taxi_params_file",
                default_value=str(SHARE / "config" / "taxi.yaml"),
                description="The simulator's and the controller's parameters.",
            ),
            DeclareLaunchArgument(
                "certificate", description="Of the taxi, as `rddh demo` writes it."
            ),
            # Declares mode, namespace, params_file and rviz.
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(SHARE / "launch" / "monitor.launch.py")),
                launch_arguments=[("certificate", LaunchConfiguration("certificate"))],
            ),
            Node(executable="rddh_taxi_sim", parameters=[parameters], **common),
            Node(
                executable="rddh_taxi_controller",
                parameters=[parameters, {"fault": LaunchConfiguration("fault")}],
                remappings=[("cmd_nominal", output)],
                **common,
            ),
        ]
    )
