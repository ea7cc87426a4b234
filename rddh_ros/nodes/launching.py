"""What the launch files share. `ros2 launch` may run outside our environment, so import little."""

from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import Shutdown
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

SHARE = Path(get_package_share_directory("rddh_ros"))
_UNUSABLE_INPUT = 2


def vital_node(executable: str, respawn: bool = False, **options: Any) -> Node:
    """Return a node that ends the launch when it ends, and fails it when it fails.

    With `respawn` it is started again instead, unless it has refused its configuration.
    """

    def on_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown or (respawn and event.returncode != _UNUSABLE_INPUT):
            return None
        if event.returncode:  # only an exception makes `ros2 launch` exit 1
            raise RuntimeError(f"{executable} has failed; it says why above.")
        return Shutdown(reason=f"{executable} has ended")

    return Node(
        package="rddh_ros",
        executable=executable,
        output="screen",
        respawn=respawn,
        respawn_delay=1.0,
        on_exit=on_exit,
        **options,
    )


def rviz_node(**options: Any) -> Node:
    """Return RViz, which may be closed while the rest runs on. Raise now if it is missing."""
    try:
        get_package_share_directory("rviz2")
    except PackageNotFoundError:
        raise RuntimeError("rviz2 is not installed. Install it, or omit rviz:=true.") from None

    def on_exit(event: Any, context: Any) -> None:
        if event.returncode and not context.is_shutdown:
            raise RuntimeError("rviz2 has failed. Without a display, omit rviz:=true.")

    arguments = ["-d", str(SHARE / "config" / "monitor.rviz")]
    return Node(
        package="rviz2", executable="rviz2", arguments=arguments, on_exit=on_exit, **options
    )


def parameter_file(context: Any, argument: str) -> str:
    """Return the file that an argument names. For a missing one, launch would only warn."""
    path = Path(context.launch_configurations[argument]).expanduser()
    if not path.is_file():
        raise RuntimeError(f"{path}: no such file. Check {argument}.")
    return str(path)


def text_parameters(context: Any, *names: str) -> dict[str, Any]:
    """Return the arguments that were given, so that the others leave the parameter file alone."""
    given = context.launch_configurations
    return {
        name: ParameterValue(TextSubstitution(text=given[name]), value_type=str)
        for name in names
        if given[name]
    }


def remappings(context: Any) -> list[tuple[str, ...]]:
    """Return the rules of the argument `remap`."""
    rules = context.launch_configurations["remap"].split()
    for rule in rules:
        if rule.count(":=") != 1:
            raise RuntimeError(f"remap: cannot read {rule!r}. Write it like odom:=ekf/odom.")
    return [tuple(rule.split(":=")) for rule in rules]
