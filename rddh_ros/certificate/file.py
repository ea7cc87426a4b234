"""The certificate's file format: a zip of `manifest.json` and `.npy` arrays, with no pickle.

Compiled code indexes these arrays unchecked, so every shape and index is verified on reading.
The same certificate always gives the same bytes.
"""

import io
import json
import math
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from rddh_ros.bounds.gap import REMEDIES
from rddh_ros.bounds.tables.envelope import Envelope, WinningSamples
from rddh_ros.certificate.contents import Contents
from rddh_ros.certificate.summary import Summary
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem, load_problem
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.problem.parts import Part, part_of, whole
from rddh_ros.problem.regions import grid_of
from rddh_ros.proof.checker.base.filter_set import FilterSet
from rddh_ros.proof.checker.stored import (
    filter_set_from_stored,
    filter_set_to_stored,
    from_stored,
    to_stored,
)
from rddh_ros.support import limits
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike, atomic_write

FORMAT = "rddh-certificate"
VERSION = 5
_MANIFEST = "manifest.json"
_ON_GRID = ("values", "constraint", "target", "costate")
_MAP_FACTS = {"resolution": float, "origin": list[float], "is_mask": bool, "frame": str}


class _RefusedError(Exception):
    """The file is sound, but not one that this release reads."""


def write_certificate(
    path: PathLike, problem: Problem, summary: Summary, parts: Sequence[tuple[Part, Contents]]
) -> None:
    """Write atomically. With several parts, the facts and the arrays of each lie apart."""
    maps = problem.safety.maps
    manifest = {"format": FORMAT, "version": VERSION, "problem": problem.document}
    if len(parts) == 1:
        facts, arrays = _to_stored(parts[0][1])
    else:
        facts, arrays = {"summary": asdict(summary), "parts": []}, {}
        for k, (part, contents) in enumerate(parts):
            own_facts, own_arrays = _to_stored(contents)
            facts["parts"].append({"states": part.states, "inputs": part.inputs} | own_facts)
            arrays |= {f"part_{k}_{name}": array for name, array in own_arrays.items()}
    facts["maps"] = [{key: getattr(each, key) for key in _MAP_FACTS} for each in maps]
    arrays |= {f"map_{k}": each.blocked for k, each in enumerate(maps)}
    _write_archive(path, manifest | facts, arrays)


def _to_stored(contents: Contents) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return what goes into the manifest, and the arrays."""
    envelope, filter_set = contents.envelope, contents.filter_set
    arrays = {name: getattr(contents, name) for name in (*_ON_GRID, "visited")}
    arrays |= {"envelope_inputs": envelope.inputs, "envelope_columns": envelope.columns}
    for c, (lower, upper) in enumerate(zip(envelope.lower, envelope.upper, strict=True)):
        arrays |= {f"envelope_lower_{c}": lower, f"envelope_upper_{c}": upper}
    arrays |= {f"winners_{name}": array for name, array in vars(contents.winners).items()}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    proof, proof_arrays = to_stored(contents.proof) if contents.proof else (None, {})
    filter_facts, filter_arrays = filter_set_to_stored(filter_set) if filter_set else (None, {})
    facts = {
        "summary": asdict(contents.summary),
        "envelope_shape": envelope.grid.shape,
        "proof": proof,
        "filter": filter_facts,
    }
    return facts, arrays | proof_arrays | filter_arrays


def write_filter_set(path: PathLike, filter_set: FilterSet) -> None:
    """Write the filter's set alone, as it would lie in a certificate."""
    facts, arrays = filter_set_to_stored(filter_set)
    _write_archive(path, {"filter": facts}, arrays)


def read_filter_set(path: PathLike, problem: Problem, envelope: Envelope) -> FilterSet | None:
    """Read what `write_filter_set` wrote. A missing or damaged file gives None."""
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read(_MANIFEST))
        read = _Arrays(archive, manifest["arrays"]).read
        return filter_set_from_stored(problem, len(envelope.inputs), manifest["filter"], read)
    return None


def _write_archive(path: PathLike, manifest: dict[str, Any], arrays: dict[str, Array]) -> None:
    manifest = manifest | {"arrays": list(arrays)}
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:

        def add(name: str, data: bytes) -> None:
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)

        add(_MANIFEST, json.dumps(manifest, indent=1, allow_nan=False).encode())
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
            add(f"{name}.npy", buffer.getvalue())


def read_certificate(path: PathLike) -> tuple[Problem, Summary, list[tuple[Part, Contents]]]:
    """Read a file of any format so far. A damaged or newer one raises `InputError`."""
    try:
        stream = open(path, "rb")  # noqa: PTH123, SIM115
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            return _read(archive, str(path))
    except _RefusedError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # zipfile, zlib, json and NumPy each fail in several ways
        cause = str(error).splitlines()[0][:120] if str(error) else type(error).__name__
        raise InputError(
            f"{path}: this is not a certificate, or it is damaged ({cause}). "
            "Copy it again, or rebuild it with `rddh certify`."
        ) from None


def _read(
    archive: zipfile.ZipFile, source: str
) -> tuple[Problem, Summary, list[tuple[Part, Contents]]]:
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.MAX_CERTIFICATE_BYTES:
        raise _RefusedError(
            f"it would need {size / 1e9:,.1f} GB of memory, and the limit is "
            f"{limits.MAX_CERTIFICATE_BYTES / 1e9:g} GB. Certify again with fewer `points`."
        )
    manifest = json.loads(archive.read(_MANIFEST))
    _require(manifest["format"] == FORMAT and manifest["version"] >= 1, "format")
    if manifest["version"] > VERSION:
        raise _RefusedError(
            f"its format version {manifest['version']} is newer than this release reads "
            f"({VERSION}). Upgrade rddh_ros."
        )
    _require(isinstance(manifest["problem"], dict), "problem")
    arrays = _Arrays(archive, manifest["arrays"])
    maps = [_map(arrays, k, facts) for k, facts in enumerate(manifest.get("maps", []))]
    problem = load_problem(manifest["problem"], source, maps)
    if "parts" not in manifest:
        contents = _contents(problem, manifest, arrays, manifest["version"])
        return problem, contents.summary, [(whole(problem), contents)]
    stored, parts = manifest["parts"], []
    for key, count in (("states", len(problem.states)), ("inputs", len(problem.inputs))):
        indices = [index for facts in stored for index in _typed(list[int], facts[key])]
        _require(sorted(indices) == [*range(count)] and len(stored) > 1, "parts")
    for k, facts in enumerate(stored):
        part = part_of(problem, sorted(facts["states"]), sorted(facts["inputs"]))
        _require(np.isfinite(part.problem.bounds.disturbance_slack).all(), "parts")
        own = _Arrays(archive, manifest["arrays"], f"part_{k}_")
        parts.append((part, _contents(part.problem, facts, own, manifest["version"])))
        _require(parts[-1][1].target is None, "parts")
    return problem, _summary(problem, manifest["summary"]), parts


def _summary(problem: Problem, facts: Any) -> Summary:
    summary = _typed(Summary, facts)
    n = len(problem.states)
    m = len(problem.inputs)
    _require(np.shape(summary.extent) == (n, 2) and len(summary.overlap) == n, "summary")
    _require(summary.gap.keys() == REMEDIES.keys(), "summary")
    _require(all((len(s.state), len(s.inputs)) == (n, m) for s in summary.sparse_spots), "summary")
    return summary


def _contents(problem: Problem, manifest: Any, arrays: "_Arrays", version: int) -> Contents:
    n = len(problem.states)
    m = len(problem.inputs)
    shape = grid_of(problem).shape
    summary = _summary(problem, manifest["summary"])
    has_target = "target" in arrays.names or problem.safety.target is not None
    count = len(arrays.read("winners_position", np.float64, None, n))
    widths = {"position": n, "inputs": m, "velocity": n, "slack": n}
    envelope = _envelope(problem, arrays, _typed(list[int], manifest["envelope_shape"]))
    proof = manifest["proof"] if version >= 2 else None
    if proof is not None:
        proof = from_stored(problem, len(envelope.inputs), proof, arrays.read, arrays.names)
        _require(
            has_target == (problem.safety.target is not None or proof.goal is not None), "target"
        )
    filter_set = manifest["filter"] if version >= 4 else None
    if filter_set is not None:
        filter_set = filter_set_from_stored(problem, len(envelope.inputs), filter_set, arrays.read)
    return Contents(
        problem=problem,
        summary=summary,
        values=arrays.read("values", np.float32, *shape),
        constraint=arrays.read("constraint", np.float32, *shape),
        target=arrays.read("target", np.float32, *shape) if has_target else None,
        costate=arrays.read("costate", np.float32, n, *shape) if has_target and m else None,
        envelope=envelope,
        winners=WinningSamples(
            *(arrays.read(f"winners_{k}", np.float64, count, w) for k, w in widths.items())
        ),
        visited=arrays.read("visited", np.float32, None, n),
        proof=proof,
        filter_set=filter_set,
    )


class _Arrays:
    def __init__(self, archive: zipfile.ZipFile, names: list[str], prefix: str = "") -> None:
        self._archive, self._prefix = archive, prefix
        self.names = [name.removeprefix(prefix) for name in names if name.startswith(prefix)]

    def read(self, name: str, dtype: type, *shape: int | None) -> Array:
        """Return a finite array of this type and shape; None stands for any size."""
        array = np.load(
            io.BytesIO(self._archive.read(f"{self._prefix}{name}.npy")), allow_pickle=False
        )
        _require(array.dtype.newbyteorder("=") == dtype and array.ndim == len(shape), name)
        _require(
            all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)),
            name,
        )
        _require(np.isfinite(array).all(), name)
        return np.array(array, dtype=dtype, order="C")


def _map(arrays: _Arrays, index: int, facts: dict[str, Any]) -> Occupancy:
    resolution, origin, is_mask, frame = (
        _typed(kind, facts[key]) for key, kind in _MAP_FACTS.items()
    )
    blocked = arrays.read(f"map_{index}", np.bool_, None, None)
    _require(blocked.size and resolution > 0 and len(origin) == 3, "map")
    return Occupancy(blocked, resolution, tuple(origin), is_mask, frame)


def _envelope(problem: Problem, arrays: _Arrays, shape: list[int]) -> Envelope:
    n = len(problem.states)
    _require(len(shape) == n and max(shape) <= limits.MAX_AXIS_POINTS, "envelope")
    sizes = zip(shape, problem.states, strict=True)
    _require(all(size >= (1 if state.unbounded else 2) for size, state in sizes), "envelope")
    inputs = arrays.read("envelope_inputs", np.float64, None, len(problem.inputs))
    _require(len(inputs) and problem.permits(inputs), "envelope_inputs")
    columns = arrays.read("envelope_columns", np.int64, n, len(inputs))
    lower, upper = [], []
    for c, gains in enumerate(problem.bounds.lipschitz_state):
        nodes = np.where(gains > 0, shape, 1).tolist()
        lower.append(arrays.read(f"envelope_lower_{c}", np.float32, *nodes, None))
        upper.append(arrays.read(f"envelope_upper_{c}", np.float32, *lower[c].shape))
        _require(0 <= columns[c].min() <= columns[c].max() < lower[c].shape[-1], "envelope_columns")
        _require((lower[c] <= upper[c]).all(), "envelope")
    grid = replace(grid_of(problem), shape=tuple(shape))
    return Envelope(grid, inputs, tuple(lower), tuple(upper), columns)


def _typed(kind: Any, value: Any) -> Any:
    """Build a dataclass, list, dict or scalar from JSON, checking every type."""
    if is_dataclass(kind) and isinstance(kind, type):
        hints = get_type_hints(kind)
        given = [f.name for f in fields(kind) if f.name in value]  # older files lack some
        return kind(**{name: _typed(hints[name], value[name]) for name in given})
    if kind is float:
        _require(type(value) in (int, float) and math.isfinite(value), "number")
        return float(value)
    _require(type(value) is (get_origin(kind) or kind), "summary")
    if isinstance(value, list):
        return [_typed(get_args(kind)[0], item) for item in value]
    if isinstance(value, dict):
        return {key: _typed(get_args(kind)[1], item) for key, item in value.items()}
    return value


def _require(condition: object, part: str) -> None:
    if not condition:
        raise ValueError(f"bad {part}")
