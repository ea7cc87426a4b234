"""Builds message packages that have no wheel, with ROS's own generators and a C++ compiler."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np

DRIVE = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
PACKAGES = {
    "tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"},
    "bond": {
        "Status": "std_msgs/Header header\nstring id\nstring instance_id\nbool active\n"
        "float32 heartbeat_timeout\nfloat32 heartbeat_period\n"
    },
    "ackermann_msgs": {
        "AckermannDrive": "".join(f"float32 {name}\n" for name in DRIVE),
        "AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive\n",
    },
}
PREFIX = Path(sys.prefix)
SUPPORTS = ("typesupport_fastrtps_c", "typesupport_introspection_c")
USED = ("builtin_interfaces", "std_msgs", "geometry_msgs")


def generate(package, work):
    import rosidl_generator_c
    import rosidl_generator_py
    import rosidl_typesupport_c
    import rosidl_typesupport_introspection_c
    from rosidl_adapter.msg import convert_msg_to_idl
    from rosidl_generator_type_description import generate_type_hash
    from rosidl_typesupport_fastrtps_c import generate_typesupport_fastrtps_c

    (work / "msg").mkdir(parents=True)
    for name, text in PACKAGES[package].items():
        (work / f"msg/{name}.msg").write_text(text)
        convert_msg_to_idl(work, package, Path(f"msg/{name}.msg"), work / "msg")

    def arguments(generator, output="c"):
        path, names = work / f"{generator}.json", PACKAGES[package]
        document = {
            "package_name": package,
            "output_dir": str(work / output / package),
            "template_dir": str(PREFIX / "share" / generator / "resource"),
            "idl_tuples": [f"{work}:msg/{name}.idl" for name in names],
            "include_paths": [f"{name}:{PREFIX}/share/{name}" for name in USED],
            "type_description_tuples": [
                f"msg/{name}.idl:{work}/c/{package}/msg/{name}.json" for name in names
            ],
            "ros_interface_files": [str(work / f"msg/{name}.msg") for name in names],
            "target_dependencies": [],
        }
        path.write_text(json.dumps(document))
        return str(path)

    generate_type_hash(arguments("rosidl_generator_type_description"))
    rosidl_generator_c.generate_c(arguments("rosidl_generator_c"))
    generate_typesupport_fastrtps_c(arguments("rosidl_typesupport_fastrtps_c"))
    rosidl_typesupport_introspection_c.generate_c(arguments("rosidl_typesupport_introspection_c"))
    rosidl_typesupport_c.generate_c(
        arguments("rosidl_typesupport_c"), [f"rosidl_{name}" for name in SUPPORTS]
    )
    rosidl_generator_py.generate_py(
        arguments("rosidl_generator_py", "python"), ["rosidl_typesupport_c"]
    )
    for generator in ("generator_c", *SUPPORTS):
        header = f"rosidl_{generator}__visibility_control.h"
        text = (PREFIX / f"share/rosidl_{generator}/resource/{header}.in").read_text()
        text = text.replace("@PROJECT_NAME@", package)
        (work / "c" / package / "msg" / header).write_text(
            text.replace("@PROJECT_NAME_UPPER@", package.upper())
        )


def build(package, work):
    """Return a folder that holds the Python package."""
    generate(package, work)
    includes = [work / "c", sysconfig.get_path("include"), np.get_include(), PREFIX / "include"]
    includes += [path for path in (PREFIX / "include").iterdir() if (path / path.name).is_dir()]
    kinds = ("generator_c", "generator_py", "typesupport_c", *SUPPORTS)
    libraries = [f"{name}__rosidl_{kind}" for name in USED for kind in kinds]
    libraries += [f"rosidl_{kind}" for kind in ("runtime_c", "typesupport_c", *SUPPORTS)]
    libraries += ["rosidl_typesupport_fastrtps_cpp", "rcutils", "fastcdr", "stdc++"]

    def link(target, *arguments):
        paths = [f"-L{PREFIX}/lib", f"-Wl,-rpath,{PREFIX}/lib:{work},-soname,{target.name}"]
        command = ["cc", "-shared", "-fPIC", "-w", "-Wl,--no-as-needed", *paths, *arguments]
        subprocess.run([*command, "-o", target], check=True)
        return target

    # One library holds all the code. ROS and Python look it up under two more names.
    first, second = (work / f"lib{package}__rosidl_{name}.so" for name in SUPPORTS)
    sources = sorted([*work.rglob("*.c"), *work.rglob("*.cpp")])
    link(first, *(f"-I{path}" for path in includes), *sources, *(f"-l{name}" for name in libraries))
    link(work / f"python/{package}/{package}_s__rosidl_typesupport_c.so", link(second, first))
    (work / "python" / package / "__init__.py").touch()
    return work / "python"
