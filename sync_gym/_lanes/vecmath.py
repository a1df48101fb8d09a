"""Elementary functions on eight lanes, to float64 accuracy."""

import math

from numpy.polynomial import Chebyshev, Polynomial

from sync_gym._lanes.jit import inline
from sync_gym._lanes.simd import Vec, binary_exponent, fine_rsqrt, rough_rsqrt, swap, where


def _economized(taylor: list[float], largest: float, terms: int) -> tuple[float, ...]:
    """Fewer coefficients, highest first, with nearly the series' values between 0 and `largest`."""
    short = Polynomial(taylor).convert(domain=(0, largest), kind=Chebyshev).truncate(terms)
    return tuple(short.convert(kind=Polynomial).coef[::-1].tolist())


# arctan(t) / t in t^2, for t up to tan(pi / 8).
_ARCTAN_SERIES = _economized([(-1) ** k / (2 * k + 1) for k in range(22)], 0.172, 12)
COS_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(12)))
SIN_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(12)))
# 2 artanh(t) / t likewise, to 7 terms for t up to (sqrt(2) - 1) / (sqrt(2) + 1).
_ARTANH_SERIES = _economized([2 / (2 * k + 1) for k in range(14)], 0.0295, 7)


@inline
def group_sum(value: Vec, group: int) -> Vec:
    """In every lane, the sum over its `group` adjacent lanes (1, 2, 4 or 8)."""
    if group > 1:  # lanes swap in pairs, so each adds the same numbers in the same order
        value += swap(value, 1)
        if group > 2:
            value += swap(value, 2)
            if group > 4:
                value += swap(value, 4)
    return value


@inline
def absolute(value: Vec) -> Vec:
    return where(value < 0.0, -value, value)


@inline
def rsqrt(value: Vec) -> Vec:
    """1 / sqrt(value) by Newton's method, which unlike the divider is pipelined."""
    half = 0.5 * value
    root = rough_rsqrt(value)
    for _ in range(4):  # each round squares the error: 3.5%, 2e-3, 5e-6, 3e-11, 1e-21
        root *= 1.5 - half * root * root
    return root


@inline
def quick_rsqrt(value: Vec) -> Vec:
    """`rsqrt` in half the work, from the processor's estimate. Its last bit may differ between processors."""
    root = fine_rsqrt(value)
    error = 1.0 - value * root * root
    return root + root * error * ((0.3125 * error + 0.375) * error + 0.5)  # the series of (1 - error)^(-1/2)


@inline
def _polynomial(coefficients: tuple[float, ...], x: Vec) -> Vec:
    """Twelve coefficients, highest first, by Estrin's scheme: its chain of dependent steps is short."""
    c, x2 = coefficients, x * x
    x4 = x2 * x2
    high = (c[0] * x + c[1]) * x2 + (c[2] * x + c[3])
    middle = (c[4] * x + c[5]) * x2 + (c[6] * x + c[7])
    return (high * x4 + middle) * x4 + ((c[8] * x + c[9]) * x2 + (c[10] * x + c[11]))


@inline
def arctan2(y: Vec, x: Vec) -> Vec:
    """Fold the angle into [0, pi / 4], then into +-pi / 8 by arctan(t) = pi / 4 + arctan((t - 1) / (t + 1)); unfold."""
    across, up = absolute(x), absolute(y)
    steep = up > across
    small, large = where(steep, across, up), where(steep, up, across)
    far = small > (math.sqrt(2.0) - 1.0) * large
    tangent = where(far, small - large, small) / (where(far, small + large, large) + 1e-300)
    angle = tangent * _polynomial(_ARCTAN_SERIES, tangent * tangent) + where(far, math.pi / 4, 0.0)
    angle = where(steep, math.pi / 2 - angle, angle)
    angle = where(x < 0.0, math.pi - angle, angle)
    return where(y < 0.0, -angle, angle)


@inline
def small_rotation(angle: Vec) -> tuple[Vec, Vec]:
    """(cos, sin) for |angle| up to about 2."""
    square = angle * angle
    return _polynomial(COS_SERIES, square), angle * _polynomial(SIN_SERIES, square)


@inline
def tiny_rotation(angle: Vec) -> tuple[Vec, Vec]:
    """`small_rotation` for |angle| up to 0.1, and within 3e-14 up to 0.2."""
    c, s, x = COS_SERIES, SIN_SERIES, angle * angle
    cos = (((c[7] * x + c[8]) * x + c[9]) * x + c[10]) * x + 1.0
    return cos, angle * ((((s[7] * x + s[8]) * x + s[9]) * x + s[10]) * x + 1.0)


@inline
def log(value: Vec) -> Vec:
    """log(m 2^e) = e log 2 + 2 artanh((m - 1) / (m + 1))."""
    mantissa, exponent = binary_exponent(value)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    c, x = _ARTANH_SERIES, ratio * ratio
    x2 = x * x
    series = (((c[0] * x + c[1]) * x + c[2]) * x2 + (c[3] * x + c[4])) * x2 + (c[5] * x + c[6])
    return exponent * math.log(2.0) + ratio * series


@inline
def tanh(value: Vec) -> Vec:
    """Lambert's continued fraction at a sixteenth of the argument, then the double-angle rule four times."""
    x = where(value > 20.0, 20.0, where(value < -20.0, -20.0, value)) * (1 / 16)
    square = x * x
    above = x * (10395.0 + square * (1260.0 + square * 21.0))
    below = 10395.0 + square * (4725.0 + square * (210.0 + square))
    for _ in range(4):  # tanh 2x = 2 t / (1 + t^2), kept as a fraction so that one division serves
        above, below = 2.0 * above * below, above * above + below * below
    return above / below


@inline
def rotation(angle: Vec) -> tuple[Vec, Vec]:
    """(cos, sin), by doubling an eighth of the angle three times. Angles past +-24 count as +-24."""
    cos, sin = small_rotation(where(angle > 24.0, 24.0, where(angle < -24.0, -24.0, angle)) * 0.125)
    for _ in range(3):
        cos, sin = cos * cos - sin * sin, 2.0 * cos * sin
    return cos, sin
