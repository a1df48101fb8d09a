"""The units of frequencies and phases. The product counts in radians, and in radians per unit of time."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.readers._columns import words
from sync_gym.readers.headings import FileOptions, logger

_TURN = 2 * math.pi
_FACTORS = {"radians": 1.0, "degrees": _TURN / 360, "turns": _TURN, "hertz": _TURN, "rpm": _TURN / 60}
_FACTORS |= {"kilohertz": 1e3 * _TURN, "millihertz": 1e-3 * _TURN}
_SPELLINGS = {
    "radians": r"rad(ian)?s?",
    "degrees": r"deg(ree)?s?",
    "turns": r"turns?|cycles?|rev(olution)?s?",
    "hertz": r"hz|hertz|cps",
    "kilohertz": r"khz|kilohertz",
    "millihertz": r"millihertz",
    "rpm": r"rpm|bpm",
    "unclear": r"periods?|pi|[mg]hz|mrad",
}
_SYMBOLS = {r"(?<![A-Za-z])mHz": "millihertz", r"(?<![A-Za-z])[kK][hH]z": "khz", r"(?<![A-Za-z])[MG]Hz": "mhz"}
_SYMBOLS |= {"[\u00b0\u00ba\u02da]": " deg ", "\u03c0": " pi ", r"2\W{0,3}pi\b": ""}  # as in "0 to 2 pi"
_DECLARED = re.compile(r"(?i)(?:\bin |\bunits?(?: of|\W+)|[(\[])\s*([^\s\d]+)")
_MENTIONED = re.compile(r"(?i)hz\b|hertz|\bdeg(rees)?\b|\brpm\b")
_FOR_PHASES = ("radians", "degrees", "turns")
_MOST_RADIANS = 2 * _TURN


def _units_in(text: str) -> set[str]:
    for symbol, spelled in _SYMBOLS.items():
        text = re.sub(symbol, spelled, text)
    return {unit for unit, spelling in _SPELLINGS.items() for word in words(text) if re.fullmatch(spelling, word)}


def declarations(title: str) -> str:
    """The part of a line of prose that may give a unit: "(Hz)" or "in degrees", but not "a 50 Hz grid"."""
    is_header = len(title.lstrip("#% ").split()) < 3 and not re.search(r"\b\d|degree\b", title)
    return title if is_header else " ".join(_DECLARED.findall(title))


def in_radians(
    path: Path, values: Array, options: FileOptions, kind: str, heading: str, titles: Sequence[str] = ()
) -> Array:
    """`kind` is "omega", "theta0", or empty if unknown. Without a unit in `heading`, one in `titles` is asked about."""
    option = "--theta0-unit" if kind == "theta0" else "--omega-unit"
    unit: str = {"omega": options.omega_unit, "theta0": options.theta0_unit}.get(kind, "auto")
    if unit == "auto":
        named = _units_in(heading)
        unit = min(named, default="radians")
        is_odd = unit not in _FOR_PHASES if kind == "theta0" else words(heading)[-1:] == ["degree"]  # of a node
        doubts = [heading] * (len(named) > 1 or unit == "unclear" or is_odd)
        if doubts := doubts or [title for title in titles if not named and _MENTIONED.search(title)]:
            choices = "radians, degrees or turns" if kind == "theta0" else "radians, hertz, degrees or rpm"
            raise ValueError(f"{path}: {doubts[0][:60]!r} leaves the unit unclear; pass {option} {choices}")
        if kind == "theta0" and not named and (largest := np.abs(values).max(initial=0)) > _MOST_RADIANS:
            advice = f"if they are degrees, pass {option} degrees"
            logger.warning("%s: phases up to %g are far past 2 pi; %s", path.name, largest, advice)
    if unit != "radians":
        logger.warning("%s: converted from %s, by a factor of %.6g", path.name, unit, _FACTORS[unit])
    return values * _FACTORS[unit]
