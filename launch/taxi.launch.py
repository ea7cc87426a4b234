"""The taxi loop in simulation: simulator, controller and monitor."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from rddh_ros.nodes import launching

MONITOR = PythonLaunchDescriptionSource(str(launching.SHARE / "launch" / "monitor.launch.py"))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "fault",
                default_value="",
                choices=["", "none", "drift", "stuck"],
                description="The controller's. By default, as in taxi_params_file.",
            ),
            DeclareLaunchArgument(
                "taxi_params_file",
                default_value=str(launching.SHARE / "config" / "taxi.yaml"),
                description="The simulator's and the controller's parameters.",
            ),
            DeclareLaunchArgument(
                "simulator",
                default_value="taxi",
                choices=["taxi", "cessna"],
                description="The paper's aircraft, or JSBSim's.",
            ),
            OpaqueFunction(function=check_file),
            IncludeLaunchDescription(MONITOR),  # declares certificate, mode and the rest
            OpaqueFunction(function=nodes),
        ]
    )


def check_file(context: LaunchContext) -> None:
    """Fail before any node has started."""
    launching.parameter_file(context, "taxi_params_file")


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    namespace, remappings = given["namespace"] or None, launching.remappings(context)
    parameters = launching.parameter_file(context, "taxi_params_file")
    # A monitor that only listens passes nothing on, so the controller then drives the aircraft.
    direct = given["mode"] in ("observe", "shadow")
    output = given["command_topic" if direct else "nominal_topic"]
    return [
        launching.vital_node(
            f"rddh_{given['simulator']}_sim",
            namespace=namespace,
            parameters=[parameters],
            remappings=[("cmd_vel", given["command_topic"]), *remappings],
        ),
        launching.vital_node(
            "rddh_taxi_controller",
            namespace=namespace,
            parameters=[parameters, launching.text_parameters(context, "fault")],
            remappings=[("cmd_nominal", output), *remappings],
        ),
    ]
