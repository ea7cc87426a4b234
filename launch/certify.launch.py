"""Builds a certificate from bags, and exits."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from rddh_ros.nodes import launching

ARGUMENTS = {
    "problem": "The problem file.",
    "recordings": "Bags, folders of bags or CSV files, separated by commas.",
    "output": "The certificate to write.",
}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(
                    name, default_value="", description=f"{text} By default, as in params_file."
                )
                for name, text in ARGUMENTS.items()
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(launching.SHARE / "config" / "certifier.yaml"),
                description="The certifier's parameters.",
            ),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Node]:
    listed = context.launch_configurations["recordings"].strip("[]").split(",")
    paths = [path for each in listed if (path := each.strip(" '\""))]
    overrides = launching.text_parameters(context, "problem", "output")
    if paths:
        texts = [[TextSubstitution(text=path)] for path in paths]
        overrides["recordings"] = ParameterValue(texts, value_type=list[str])
    parameters = [launching.parameter_file(context, "params_file"), overrides]
    return [launching.vital_node("rddh_certifier", parameters=parameters)]
