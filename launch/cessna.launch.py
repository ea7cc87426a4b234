"""JSBSim's Cessna, a faulty pilot, and the monitor. `rddh demo cessna` makes the certificate."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription
from rddh_ros.nodes import launching

TAXI = PythonLaunchDescriptionSource(str(launching.SHARE / "launch" / "taxi.launch.py"))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "taxi_params_file",
                default_value=str(launching.SHARE / "config" / "cessna.yaml"),
                description="The simulator's and the pilot's parameters.",
            ),
            IncludeLaunchDescription(TAXI, launch_arguments=[("simulator", "cessna")]),
        ]
    )
