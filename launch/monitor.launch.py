"""The monitor on a robot: between the controller and the drive, or only observing."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from rddh_ros.nodes import launching

FLAG = ["true", "false"]
AS_IN_FILE = "By default, as in params_file."


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "certificate", default_value="", description=f"The certificate file. {AS_IN_FILE}"
            ),
            DeclareLaunchArgument(
                "mode",
                default_value="",
                choices=["", "filter", "observe", "shadow"],
                description="filter, the default, passes nominal_topic on to command_topic. "
                "observe only listens to command_topic. shadow does too, and publishes on "
                "cmd_filtered what the filter would send.",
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
                default_value=str(launching.SHARE / "config" / "monitor.yaml"),
                description="The monitor's parameters.",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                choices=["", *FLAG],
                description=f"Follow /clock. {AS_IN_FILE}",
            ),
            DeclareLaunchArgument(
                "advisory",
                default_value="",
                choices=["", *FLAG],
                description=f"Filter unproved at a timing that cannot be held. {AS_IN_FILE}",
            ),
            DeclareLaunchArgument(
                "autostart",
                default_value="",
                choices=["", *FLAG],
                description=f"false: wait for a lifecycle manager. {AS_IN_FILE}",
            ),
            DeclareLaunchArgument(
                "respawn",
                default_value="false",
                choices=FLAG,
                description="Start the monitor again if it dies, rather than end the launch.",
            ),
            DeclareLaunchArgument(
                "rviz", default_value="false", choices=FLAG, description="Start RViz too."
            ),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    namespace = given["namespace"] or None
    if given["mode"] in ("observe", "shadow"):
        wiring = [("cmd_nominal", given["command_topic"])]
    else:
        wiring = [("cmd_nominal", given["nominal_topic"]), ("cmd_filtered", given["command_topic"])]
    overrides = launching.text_parameters(context, "certificate", "mode")
    flags = ("use_sim_time", "autostart", "advisory")
    overrides |= {key: given[key] == "true" for key in flags if given[key]}
    if given["mode"]:
        overrides["filtering"] = given["mode"] != "observe"
    monitor = launching.vital_node(
        "rddh_monitor",
        respawn=given["respawn"] == "true",
        namespace=namespace,
        parameters=[launching.parameter_file(context, "params_file"), overrides],
        remappings=wiring + launching.remappings(context),
    )
    if given["rviz"] == "false":
        return [monitor]
    clock = {"use_sim_time": given["use_sim_time"] == "true"}
    return [launching.rviz_node(namespace=namespace, parameters=[clock]), monitor]
