"""Reads map_server's YAML and images as Nav2 does (nav2_map_server, map_io.cpp)."""

import warnings
from pathlib import Path

import numpy as np

from rddh_ros.errors import InputError
from rddh_ros.problem.document import Entry, read_yaml
from rddh_ros.problem.occupancy import Occupancy
from rddh_ros.support import limits
from rddh_ros.support.arrays import Array

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
_UNKNOWN_GREY = 205  # what map_saver writes for space that was never seen
_KEYS = ("image", "resolution", "origin", "free_thresh", "occupied_thresh", "negate", "mode")
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")


def read_map(path: Path, is_mask: bool = False) -> Occupancy:
    """Read a map, in which all but the free pixels are blocked, or a keep-out mask.

    In a mask, as in Nav2, an unknown pixel says nothing.

    Raises:
        InputError: the YAML or the image is missing, damaged or too large.
    """
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise InputError(f"{path}: this is not a map's YAML file. Give the one beside the image.")
    keys = {key: Entry(document.get(key), str(path), key) for key in _KEYS}
    x, y, yaw = (item.number() for item in keys["origin"].items("[x, y, yaw]", 3))
    resolution = keys["resolution"].positive("the side of a pixel, above 0")
    free, occupied = (
        keys[key].number("a number from 0 to 1") for key in ("free_thresh", "occupied_thresh")
    )
    for key, value in (("free_thresh", free), ("occupied_thresh", occupied)):
        if not 0 <= value <= 1:
            keys[key].expected("a number from 0 to 1")
    if free > occupied:  # Nav2 would call the pixels in between free
        keys["free_thresh"].fail(f"it is above occupied_thresh, {occupied:g}. Exchange the two.")
    negate = keys["negate"]
    negated = (
        negate.flag() if str(negate.value).isalpha() and negate else bool(negate.number("0 or 1"))
    )
    mode = keys["mode"].choice(("trinary", "scale", "raw"))
    grey, opaque = _read_image(path.parent / keys["image"].text(), path)

    if mode == "raw":
        values = np.where(grey <= OCCUPIED, grey.astype(np.int16), UNKNOWN)
    else:
        values = np.where(opaque, _shades(free, occupied, negated, mode == "scale")[grey], UNKNOWN)
    blocked = values > FREE if is_mask else values != FREE
    if blocked.all():
        raise InputError(f"{path}: no pixel of this map is free. Check `negate` and `free_thresh`.")
    if is_mask:
        doubts = _idle_greys(path, (values == UNKNOWN) & opaque & (grey != _UNKNOWN_GREY), mode)
    else:
        doubts = _free_unknown(path, (grey == _UNKNOWN_GREY) & ~blocked)
    return Occupancy(blocked[::-1].copy(), resolution, (x, y, yaw), is_mask, warnings=doubts)


def _free_unknown(path: Path, pixels: Array) -> tuple[str, ...]:
    """Warn if a map has pixels of the unknown grey that count as free."""
    if not pixels.any():
        return ()
    return (
        f"{path}: {np.count_nonzero(pixels):,} pixel(s) have the grey {_UNKNOWN_GREY}, which "
        "map_saver writes for unknown space. This file's thresholds make them free, so the robot "
        "may drive there. If they are unknown, set `free_thresh: 0.196` and `mode: trinary` in it.",
    )


def _idle_greys(path: Path, pixels: Array, mode: str) -> tuple[str, ...]:
    """Warn if a mask has a zone of greys that say nothing. A soft edge is too thin to count."""
    rows = pixels[:-2] & pixels[1:-1] & pixels[2:]
    if mode == "raw" or not (rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]).any():
        return ()
    return (
        f"{path}: {np.count_nonzero(pixels):,} pixels of this keep-out mask have a grey between "
        "`free_thresh` and `occupied_thresh`, which blocks nothing. To keep the robot out of them, "
        "paint them black, or set `mode: scale`.",
    )


def _shades(free: float, occupied: float, negated: bool, scaled: bool) -> Array:
    """Return the occupancy of each of the 256 greys. Nav2 compares them as 32-bit floats."""
    shade = np.arange(256, dtype=np.float32) / np.float32(255)
    shade = shade if negated else np.float32(1) - shade
    between = (
        np.floor(100 * (shade - free) / max(occupied - free, 1e-9) + 0.5) if scaled else UNKNOWN
    )
    values = np.where(shade >= np.float32(occupied), OCCUPIED, between)
    return np.where(shade <= np.float32(free), FREE, values).astype(np.int16)


def _read_image(file: Path, named_in: Path) -> tuple[Array, Array]:
    """Return each pixel's grey from 0 to 255, and whether it is wholly opaque."""
    from PIL import Image  # slow to import, and seldom needed

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(file, formats=_FORMATS) as image:
                if image.width * image.height > limits.MAX_MAP_PIXELS:
                    raise Image.DecompressionBombError
                if image.mode.startswith("I"):  # 16 bits
                    deep = np.asarray(image)
                    grey = np.round(np.clip(deep, 0, 65535) / 257).astype(np.uint8)
                    return grey, deep != image.info.get("transparency", -1)
                colours = image.convert("RGBA")
                return np.asarray(colours.convert("L")), np.asarray(colours.getchannel("A")) == 255
    except Image.DecompressionBombError:
        cause = f"it has over {limits.MAX_MAP_PIXELS:,} pixels. Crop it, or lower its resolution"
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        cause = f"cannot read it ({error.strerror}). Check `image` in {named_in}"
    except Exception:  # Pillow fails on a damaged file in many ways
        cause = "it is damaged, shorter than its header says, or no image. Save the map again"
    raise InputError(f"{file}: {cause}.")
