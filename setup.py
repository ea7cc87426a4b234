import runpy
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

HERE, PACKAGE = Path(__file__).resolve().parent, "rddh_ros"
NODES = ["cart_sim", "certifier", "cessna_sim", "monitor", "player", "taxi_controller", "taxi_sim"]
ROS_INTERFACES = ["std-msgs", "geometry-msgs", "nav-msgs", "sensor-msgs", "diagnostic-msgs"]
ROS_INTERFACES += ["visualization-msgs", "std-srvs", "lifecycle-msgs"]

setup(
    name=PACKAGE,
    version=runpy.run_path(str(HERE / PACKAGE / "support/version.py"))["__version__"],
    description="Safe sets from recordings, and a safety filter that enforces them (R-DDH).",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["py.typed", "problems/*.yaml", "*.html", "*.css"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
        (f"share/{PACKAGE}/config", glob("config/*.*")),
    ],
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "contourpy>=1.0",
        "joblib>=1.3",
        "matplotlib>=3.7",
        "numba>=0.59,<0.69",
        "numpy>=1.26",
        "pillow>=9.1",
        "pint>=0.23",
        "PyYAML>=5.4",
        "rosbags>=0.11.9,<0.12",
        "scipy>=1.11",
        "tqdm>=4.60",
    ],
    extras_require={
        # A third party's Jazzy wheels, for machines without ROS. A robot uses its own ROS.
        "ros": ["ros-jazzy-rclpy[fastrtps]", *(f"ros-jazzy-{name}" for name in ROS_INTERFACES)],
        "cluster": ["distributed"],
        "jsbsim": ["jsbsim>=1.2"],
        "gym": ["gymnasium>=1.0"],
        "ulog": ["pyulog>=1.0"],
        "bench": ["hj_reachability>=0.7,<0.8"],
        "test": ["pytest"],
        "dev": [
            "colcon-bash",
            "colcon-core",
            "colcon-ros",
            "mypy<2.6",  # a newer checker must not fail an unchanged tree
            "pytest",
            "pytest-xdist",
            "ruff<0.18",
            "setuptools",
            "types-PyYAML",
            "types-tqdm",
            "wheel",
        ],
    },
    entry_points={
        "console_scripts": [
            "rddh = rddh_ros.cli:main",
            *(f"rddh_{node} = rddh_ros.nodes.__main__:{node}" for node in NODES),
        ]
    },
)
