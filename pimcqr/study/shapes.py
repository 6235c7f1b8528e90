"""Geometry of the three shapes, all of which are convex."""

import numpy as np

from pimcqr.study.schema import Shape

# A 512-gon misses 0.0025% of its circle's area.
_ARC_POINTS = 257


def outline(shape: Shape) -> np.ndarray:
    """The closed boundary, anticlockwise, as `[points, 2]`."""
    half = np.array([shape.width, shape.height]) / 2
    if shape.shape == "rectangle":
        local = half * [[1, -1], [1, 1], [-1, 1], [-1, -1]]
    else:
        turn = np.linspace(-np.pi / 2, np.pi / 2, _ARC_POINTS) + (np.pi / 2 if shape.height > shape.width else 0)
        radii = half if shape.shape == "circle" else half.min()
        end = np.column_stack([np.cos(turn), np.sin(turn)]) * radii + (half - radii)
        local = np.vstack([end, -end])
    return np.vstack([local, local[:1]]) @ _rotation(shape).T + [shape.x, shape.y]


def contains(shape: Shape, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie in the shape, boundary included."""
    local = np.abs(np.stack(np.broadcast_arrays(x - shape.x, y - shape.y), axis=-1) @ _rotation(shape))
    half = np.array([shape.width, shape.height]) / 2 * (1 + 1e-9)
    if shape.shape == "rectangle":
        return np.asarray((local <= half).all(axis=-1))
    if shape.shape == "circle":
        return ((local / half) ** 2).sum(axis=-1) <= 1
    return np.linalg.norm(np.maximum(local - (half - half.min()), 0), axis=-1) <= half.min()


def profile_radius(shape: Shape) -> float:
    """R in the Gaussian profile exp(−r²/R²)."""
    if shape.shape == "rectangle":
        return float(np.hypot(shape.width, shape.height) / 2)
    return max(shape.width, shape.height) / 2


def _rotation(shape: Shape) -> np.ndarray:
    cos, sin = np.cos(np.radians(shape.angle)), np.sin(np.radians(shape.angle))
    return np.array([[cos, -sin], [sin, cos]])
