"""The package builds with colcon and as a wheel, and keeps its layers apart."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from collections import Counter
from functools import cache
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pytest
from support import copy_package, in_workspace

import rddh_ros
from rddh_ros.support.compiled import helper
from rddh_ros.support.moved import NEW_NAMES

PACKAGE = Path(rddh_ros.__file__).parent
EXECUTABLES = {
    "rddh",
    "rddh_certifier",
    "rddh_cessna_sim",
    "rddh_monitor",
    "rddh_taxi_controller",
    "rddh_taxi_sim",
    "rddh_cart_sim",
}


def run(command, **options):
    result = subprocess.run(
        [str(part) for part in command], capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_colcon_puts_everything_where_ros_looks(workspace):
    prefix = workspace / "install/rddh_ros"
    assert {path.name for path in (prefix / "lib/rddh_ros").iterdir()} >= EXECUTABLES
    assert len(list(prefix.glob("share/rddh_ros/launch/*.launch.py"))) == 6
    assert (prefix / "share/rddh_ros/config/monitor.rviz").is_file()
    assert (prefix / "share/rddh_ros/config/nav2_chain.yaml").is_file()
    assert (prefix / "share/ament_index/resource_index/packages/rddh_ros").exists()
    version = run(in_workspace(workspace, prefix / "lib/rddh_ros/rddh", "--version"), cwd=workspace)
    assert (
        f"<version>{version.split()[1]}</version>"
        in (prefix / "share/rddh_ros/package.xml").read_text()
    )


def test_the_wheel_is_whole_and_caches_its_kernels_when_read_only(tmp_path):
    source, site = copy_package(tmp_path / "source"), tmp_path / "site"
    run(
        [
            sys.executable,
            "-m",
            "pip",
            "wheel",
            "--no-deps",
            "--no-build-isolation",
            "-w",
            tmp_path,
            source,
        ]
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert (site / f"rddh_ros-{rddh_ros.__version__}.dist-info").is_dir()
    assert "## What a certificate assumes" in next(site.glob("*.dist-info/METADATA")).read_text()
    files = [p.relative_to(source) for p in (source / "rddh_ros").rglob("*") if p.is_file()]
    assert [file for file in files if not (site / file).is_file()] == []

    for folder in [site / "rddh_ros", *(site / "rddh_ros").rglob("*")]:
        if folder.is_dir():
            (folder / "__pycache__").touch()  # not even root can make a folder of that name now
    script = "from rddh_ros.bounds.tables.scatter import sweep as f; import numpy as np; "
    script += "f(np.zeros((1, 2, 1)), np.zeros((1, 2, 1), int), np.ones(2), False); "
    script += "print(len(f.stats.cache_hits))"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    hits = [
        run([sys.executable, "-c", script], cwd=site, env=environment).strip() for _ in range(2)
    ]
    assert hits == ["0", "1"]
    environment["XDG_CACHE_HOME"] = str(site / "rddh_ros/__pycache__/nowhere")
    assert run([sys.executable, "-c", script], cwd=site, env=environment).strip() == "0"


def test_the_source_distribution_holds_all_that_its_tests_need(tmp_path):
    root, source = PACKAGE.parent, copy_package(tmp_path / "source")
    for folder in ("test", "docs"):
        shutil.copytree(
            root / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("MANIFEST.in", "Makefile", "ruff.toml"):
        shutil.copy(root / file, source)
    files = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
    build = "from setuptools.build_meta import build_sdist; build_sdist('..')"
    run([sys.executable, "-c", build], cwd=source)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        packed = {Path(*Path(name).parts[1:]) for name in archive.getnames()}
    assert [file for file in files if file not in packed] == []


@cache
def imports_in(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def importers(module):
    found = set()
    for path in PACKAGE.rglob("*.py"):
        for node in imports_in(path):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            if any(f"{name}.".startswith(f"{module}.") for name in names):
                found.add(path.relative_to(PACKAGE).parts[0])
    return found


@pytest.mark.parametrize(
    ("module", "allowed"),
    [
        ("rclpy", {"nodes", "simulators"}),
        ("rosbags", {"recordings"}),
        ("matplotlib", {"report"}),
        ("pickle", set()),
        ("rddh_ros.studies", {"studies", "report", "commands"}),
        ("rddh_ros.simulators", {"simulators", "studies", "report", "commands"}),
        ("rddh_ros.nodes", {"nodes", "simulators", "commands"}),
    ],
)
def test_each_dependency_stays_in_its_layer(module, allowed):
    assert importers(module) == allowed


def test_the_install_recipe_and_package_xml_name_all_that_setup_py_needs():
    root = PACKAGE.parent
    keywords = ast.walk(ast.parse((root / "setup.py").read_text()))
    needs = next(n.value for n in keywords if getattr(n, "arg", "") == "install_requires")
    recipe, manifest = (root / "docs/ros.md").read_text(), (root / "package.xml").read_text()
    for requirement in ast.literal_eval(needs):
        assert requirement.partition(";")[0] in recipe
    for key in ("rviz2", "ros2launch", "lifecycle_msgs", "python3-numba", "python3-rosbags-pip"):
        assert f"<exec_depend>{key}</exec_depend>" in manifest


def test_the_package_and_the_changelog_have_one_version():
    root, version = PACKAGE.parent, rddh_ros.__version__
    assert f"<version>{version}</version>" in (root / "package.xml").read_text()
    assert re.search(r"^([\d.]+) \(", (root / "CHANGELOG.rst").read_text(), re.M)[1] == version


@pytest.mark.parametrize("old", [name for name in NEW_NAMES if not name.startswith("nodes")])
def test_a_moved_module_keeps_its_old_name(old):
    assert import_module(f"rddh_ros.{old}") is import_module(f"rddh_ros.{NEW_NAMES[old]}")


def test_no_import_circle_even_for_types():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    imports = {name: set() for name in modules}
    for name, path in modules.items():
        for node in imports_in(path):
            if isinstance(node, ast.ImportFrom) and node.module in modules:
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                imports[name] |= {each if each in modules else node.module for each in named}
    packages = {}
    for name, imported in imports.items():
        own = name.split(".")[1:2]
        others = {each.split(".")[1] for each in imported if "." in each} - set(own)
        packages.setdefault("".join(own), set()).update(others)
    for graph in (imports, packages):
        graphlib.TopologicalSorter(graph).prepare()  # raises with the circle
    assert not packages["certificate"] & {"runtime", "pipeline"}


def test_no_two_public_classes_share_a_name():
    classes = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in classes.items() if count > 1] == []


def test_helpers_count_no_references():
    """If this fails, numba has dropped `_nrt`. Results stay right, but threads will queue."""

    @helper
    def makes_an_array():
        return np.empty(1)

    with pytest.raises(Exception, match="NRT"):
        numba.njit(lambda: makes_an_array())()
