"""Coordinates in which a target is roughly a standard normal law, found from its gradient alone."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rarefit._errors import ModelError
from rarefit._validation import Array, shown

Gradient = Callable[[Array], Array]

_FAR = 1e30  # in the frame's units
_STEP = 0.125  # in z
# In the log-density: a valley that chains cross too seldom, and a mode that is too low to matter.
_DEEP, _NEGLIGIBLE = 1.0, -30.0


class NoMode(ModelError):
    pass


@dataclass(frozen=True)
class Frame:
    """x = centre + factor @ s(z), where s is sinh on the stretched axes; then exp where logged."""

    centre: Array
    factor: Array
    stretched: NDArray[np.bool_]
    logged: NDArray[np.bool_] | None = None
    starts: Array = field(default_factory=lambda: np.empty((0, 0)))  # other modes, in z
    shoulders: Array = field(default_factory=lambda: np.empty((0, 0)))  # and shallow ones

    def at(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            x = self.centre + np.where(self.stretched, np.sinh(z), z) @ self.factor.T
            return np.asarray(x if self.logged is None else np.where(self.logged, np.exp(x), x))


def find_frame(
    gradient: Gradient, start: Array, isotropic: bool, rng: np.random.Generator
) -> Frame:
    """`stretched` marks the axes whose tails are heavier than exponential."""
    dim = len(start)
    factor = np.diag(units := rough_units(gradient, start))
    # Off the start a little, since a symmetric one may be a saddle.
    centre = _climb(
        gradient, start + 1e-6 * np.abs(start) * rng.standard_normal(dim) + 1e-9 * units, factor
    )
    for _ in range(4):
        factor = factor * [_width(gradient, centre, axis) for axis in factor.T]
        centre = _climb(gradient, centre, factor)
        steps = 1e-3 * factor.T
        curvature = (
            np.array([(gradient(centre - h) - gradient(centre + h)) @ factor for h in steps]) / 2e-3
        )
        if not np.abs(curvature - np.diag(np.diag(curvature))).max() > 1e-4:
            break
        axes = np.linalg.eigh(curvature + curvature.T)[1]
        widths = [_width(gradient, centre, axis) for axis in (factor @ axes).T]
        factor = factor @ (axes * widths) @ axes.T
    heavy = np.array([_is_heavy(gradient, centre, axis) for axis in factor.T])
    modes = _other_modes(gradient, centre, factor, rng)
    if isotropic:
        factor = np.eye(dim) * np.linalg.svd(factor, compute_uv=False)[0]
    starts = np.asarray(np.linalg.solve(factor, (modes - centre).T).T, dtype=float)
    return Frame(centre, factor, heavy, starts=starts)


def rough_units(gradient: Gradient, start: Array) -> Array:
    """For each coordinate, the least distance over which the gradient changes much; else 1."""
    distances = 4.0 ** np.arange(-170, 171)

    def changes(j: int, sign: int) -> Iterator[bool]:
        first = None
        for t in distances:
            with np.errstate(all="ignore"), suppress(ModelError):  # it may overflow there
                slope = float(gradient(start + sign * t * (np.arange(len(start)) == j))[j])
                first = first or ((slope, slope * t) if np.isfinite(slope) else None)
                # At a pole the slope changes at once, and its product with the distance does not.
                if (
                    first
                    and abs(slope - first[0]) >= abs(first[0]) / 2
                    and abs(slope * t - first[1]) >= 1
                ):
                    yield True
            yield False

    def unit(j: int) -> float:
        sides = zip(distances, changes(j, 1), changes(j, -1), strict=False)
        return next((float(t) for t, up, down in sides if up or down), 1.0)

    return np.array([unit(j) for j in range(len(start))])


def stretched(frame: Frame, axes: NDArray[np.bool_]) -> Frame:
    return replace(
        frame, stretched=axes, starts=np.where(axes, np.arcsinh(frame.starts), frame.starts)
    )


def with_wide_parts(frame: Frame, gradient: Gradient) -> Frame:
    """With the modes that only stretching makes, as it does of the wide part of a scale mixture."""
    dim, z = len(frame.centre), np.arange(1, np.arcsinh(_FAR), _STEP)
    deep: list[Array] = [*frame.starts]
    shallow: list[Array] = []
    for side in (sign * axis for axis in np.eye(dim)[frame.stretched] for sign in (1, -1)):
        falls = np.full(len(z), np.inf)
        with suppress(ModelError):  # it may overflow out there
            for i, distance in enumerate(np.sinh(z)):
                falls[i] = _fall(gradient, frame.centre, distance * frame.factor @ side)
        slopes = np.tanh(z) - falls.clip(-_FAR, _FAR) / np.tanh(z)
        heights = _STEP * np.cumsum(slopes)
        peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (heights[:-1] > _NEGLIGIBLE))
        if peaks.size:
            peak = peaks[heights[peaks].argmax()]
            depth = min(heights[peak], 0) - heights[: peak + 1].min()
            (deep if depth > _DEEP else shallow).append(z[peak] * side)
    starts, shoulders = (np.reshape(modes, (-1, dim)) for modes in (deep, shallow))
    return replace(frame, starts=starts, shoulders=shoulders)


def _climb(gradient: Gradient, start: Array, factor: Array) -> Array:
    """BFGS with exact line searches. SciPy's needs the density's value, which may not be known."""
    x, inverse, idle = start, np.eye(len(start)), 0
    with np.errstate(all="ignore"):
        slope = gradient(x) @ factor
        for _ in range(100 + 20 * len(x)):
            direction = inverse @ slope
            if idle > len(x) or not direction @ slope > 0:
                break
            move = direction * _summit(gradient, x, factor @ direction, np.abs(direction).max())
            idle = idle + 1 if move @ slope < 1e-14 else 0
            x, before = x + factor @ move, slope
            slope = gradient(x) @ factor
            if (bend := move @ (before - slope)) > 0:
                turn = np.eye(len(x)) - np.outer(move, before - slope) / bend
                inverse = turn @ inverse @ turn.T + np.outer(move, move) / bend
    return x


def _summit(gradient: Gradient, x: Array, direction: Array, size: float) -> float:
    """The multiple of `direction`, of this size in the frame, at which the density stops rising."""

    def rises(t: float) -> bool:
        return bool(gradient(x + t * direction) @ direction > 0)

    low, high = 0.0, min(1.0, 1e-3 / size)
    while rises(high):
        low, high = high, 2 * high
        if not high * size < _FAR:
            raise NoMode(
                f"No mode was found: from x = {shown(x)} the density rises for ever. It must be"
                " proper on the whole space. Check the gradient's sign; for a bounded variable,"
                " change to an unbounded one, or make its SymPy symbol with positive=True."
            )
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if rises(middle) else (low, middle)
        if high - low < 1e-9 * high:
            break
    return low


def _fall(gradient: Gradient, centre: Array, offset: Array) -> float:
    """The slope of -log pi against the log of the distance: for a normal law, a score squared."""
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(-gradient(centre + offset) @ offset, nan=np.inf))


def _width(gradient: Gradient, centre: Array, axis: Array) -> float:
    """The multiple of `axis` at which that slope is 1, on average over the two sides."""
    widths = []
    for side in (axis, -axis):
        near = 1.0
        while _fall(gradient, centre, near * side) >= 1 and near > 1 / _FAR:
            near /= 2
        while not _fall(gradient, centre, 2 * near * side) >= 1:
            if (near := 2 * near) > _FAR:
                raise ModelError(
                    f"The density is not proper: from x = {shown(centre)} it falls no faster than"
                    f" 1 / distance along {shown(side / np.abs(side).max())}. Add a"
                    " prior. Change a bounded variable to an unbounded one, or use positive=True."
                )
        far = 2 * near
        for _ in range(20):
            middle = (near + far) / 2
            near, far = (
                (middle, far) if _fall(gradient, centre, middle * side) < 1 else (near, middle)
            )
        widths.append(far)
    return float(np.sqrt(widths[0] * widths[1]))


def _is_heavy(gradient: Gradient, centre: Array, axis: Array) -> bool:
    """Whether the fall grows more slowly than an exponential law's: far out, or on a shoulder."""
    for side in (axis, -axis):
        for near, ratio in ((2, 3), (4, 3), (8, 3), (16, 3), (10, 10)):
            with suppress(ModelError):  # it may overflow out there
                first, second = (_fall(gradient, centre, t * side) for t in (near, near * ratio))
                if second < 0.6 * ratio * first:
                    return True
    return False


def _other_modes(
    gradient: Gradient, centre: Array, factor: Array, rng: np.random.Generator
) -> Array:
    """Those that climbs from a few distant points find."""
    modes, dim = [centre], len(centre)
    for distance in (3, 8, 25):
        offset = rng.standard_normal(dim)
        for sign in (1, -1):
            try:
                mode = _climb(
                    gradient,
                    centre + sign * distance * factor @ (offset / np.linalg.norm(offset)),
                    factor,
                )
                still = np.abs(gradient(mode) @ factor).max() < 1e-3
            except NoMode:
                raise
            except ModelError:  # the user's function fails out there
                continue
            if still and all(np.linalg.norm(np.linalg.solve(factor, mode - m)) > 1 for m in modes):
                modes.append(mode)
    return np.array(modes[1:]).reshape(-1, dim)
