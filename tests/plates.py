"""Small random plates, solved by scikit-fem's quadratic elements on a mesh that follows every edge.

Each has regions, parts down to 1.5 mm, one to six sensors anywhere, and an uncertain conductivity and strap. The strap
goes to a panel that may be hotter or colder than the parts, and some plates have modes and cold limits. Nothing of
pimcqr is used here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator
from scipy.sparse.linalg import splu
from scipy.special import ndtri
from scipy.stats import qmc
from skfem import Basis, BilinearForm, ElementQuad2, MeshQuad
from skfem.helpers import dot, grad

SIZE, THICKNESS, SINK, AMBIENT = (0.08, 0.05), 0.0016, 20.0, 25.0
PARAMETERS = ("k", "strap")
_ELEMENT, _THINNEST = 0.005, 2e-5  # m: scikit-fem cannot find a point in a thinner element
_NORMALS = 4.5 * np.cos(np.pi * (np.arange(6) + 0.5) / 6)  # at which each parameter is solved for


@dataclass(frozen=True)
class States:
    normals: np.ndarray  # [n, parameters]
    powers: np.ndarray  # [n, parts]
    panel: np.ndarray  # [n]


class Plate:
    """Temperatures are in °C."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.document = _document(rng) | {"name": "plate", "seed": seed}
        self.parts, self.sensors = self.document["components"], self.document["sensors"]
        _, peaks, coldest = self._solve_extremes(self.drawn(4000))
        has_cold_limits, tail = rng.random() < 0.4, 10 ** rng.uniform(-2.5, -1.3)
        for part, hot_column, cold_column in zip(self.parts, peaks.T, coldest.T, strict=True):
            part["limit"] = float(np.quantile(hot_column, 1 - tail))
            if has_cold_limits:
                part["cold_limit"] = float(np.quantile(cold_column, tail))

    def drawn(self, count, normals=None):
        """Of any board that might be built, or of the one with these `normals`."""
        states = self._states(self.rng.random((count, 4 + len(self.parts))))
        return states if normals is None else replace(states, normals=np.tile(normals, (count, 1)))

    def _states(self, uniforms):
        """From columns for the mode, the panel, the two parameters, and the powers."""
        modes, normals = list(self.document.get("modes", {"only": {"share": 1}}).values()), ndtri(uniforms)
        means = np.array([[mode.get("powers", {}).get(p["name"], p["mean"]) for p in self.parts] for mode in modes])
        means = means[np.searchsorted(np.cumsum([mode["share"] for mode in modes])[:-1], uniforms[:, 0])]
        spreads, panel = np.array([p["sd"] / p["mean"] for p in self.parts]), self.document["conditions"]["panel"]
        return States(
            normals[:, 2:4], means * (1 + spreads * normals[:, 4:]), panel["mean"] + panel["sd"] * normals[:, 1]
        )

    def values(self, normals):
        given = [self.document["parameters"][name] for name in PARAMETERS]
        means, ratios = np.array([(each["mean"], 1 + (each["sd"] / each["mean"]) ** 2) for each in given]).T
        return means / np.sqrt(ratios) * np.exp(np.sqrt(np.log(ratios)) * normals)

    def solved(self, states):
        """Exact readings, and the peaks."""
        return self._solve_extremes(states)[:2]

    def _solve_extremes(self, states):
        """Return the exact readings, the peaks and the coldest points."""
        weights = BarycentricInterpolator(_NORMALS, np.eye(len(_NORMALS)))
        loads = np.column_stack([np.ones(len(states.panel)), states.panel, states.powers])
        terms = np.einsum("ni,nj,nl->nijl", weights(states.normals[:, 0]), weights(states.normals[:, 1]), loads)
        readings, *beneath = (terms.reshape(len(loads), -1) @ responses for responses in self._responses)
        rises = states.powers * [part["junction_resistance"] for part in self.parts]
        peaks = np.column_stack([each.max(axis=1) for each in beneath]) + rises
        return readings, peaks, np.column_stack([each.min(axis=1) for each in beneath]) + rises

    def measured(self, states):
        """Noisy readings, and the peaks."""
        readings, peaks = self.solved(states)
        return readings + self.rng.normal(0, [sensor["noise"] for sensor in self.sensors], readings.shape), peaks

    def risk(self):
        """From Sobol's points, so that its error is far below that of as many random ones."""
        hot, cold = np.array([(part["limit"], part.get("cold_limit", -np.inf)) for part in self.parts]).T
        points = qmc.Sobol(4 + len(self.parts), bits=64, rng=self.rng).random_base2(18)
        blocks = (self._solve_extremes(self._states(block)) for block in np.split(points, 64))
        return float(np.mean([((peaks >= hot) | (coldest <= cold)).any(axis=1).mean() for _, peaks, coldest in blocks]))

    @cached_property
    def _responses(self):
        """At the sensors, and then beneath each part: `[k × strap × load, points]`."""
        board = self.document["board"]
        (strap,), regions = board["mounts"], board["regions"]
        boxes = np.array([_box(shape) for shape in (*self.parts, strap, *regions)])
        mesh = MeshQuad.init_tensor(_lines(boxes[:, ::2], SIZE[0]), _lines(boxes[:, 1::2], SIZE[1]))
        basis, centres = Basis(mesh, ElementQuad2()), mesh.p[:, mesh.t].mean(axis=1)

        def conduction(k):
            return BilinearForm(lambda u, v, _: THICKNESS * k[:, None] * dot(grad(u), grad(v))).assemble(basis)

        def mass(density):
            return BilinearForm(lambda u, v, _: density[:, None] * u * v).assemble(basis)

        def spread_over(shape):
            matrix = mass(1.0 * _within(shape, centres))
            return matrix / matrix.sum()

        poured = np.zeros(mesh.nelements)
        for region in regions:
            poured[_within(region, centres)] = region["conductivity"]
        faces, base, mount = board["faces"]["h"] * mass(poured * 0 + 1), conduction(poured == 0), spread_over(strap)
        fixed, ones, free = conduction(poured) + faces, np.ones(basis.N), np.flatnonzero(basis.doflocs[0] > 1e-12)
        heats = [spread_over(part) @ ones for part in self.parts]
        points = [np.array([(sensor["x"], sensor["y"]) for sensor in self.sensors]).T, *map(_lattice, self.parts)]
        probes, found = sparse.vstack([basis.probes(each) for each in points], format="csr"), []
        for k, g in (self.values(np.array([i, j])) for i in _NORMALS for j in _NORMALS):
            # The unknown is the rise above the sink.
            loads = np.column_stack(
                [faces @ ones * (AMBIENT - SINK) - g * SINK * mount @ ones, g * mount @ ones, *heats]
            )
            matrix = (fixed + k * base + g * mount)[free][:, free]
            found.append((probes[:, free] @ splu(matrix.tocsc(), "MMD_AT_PLUS_A").solve(loads[free])).T)
            found[-1][0] += SINK
        return np.hsplit(np.vstack(found), np.cumsum([each.shape[1] for each in points])[:-1])


def _document(rng):
    parts = []
    for index in range(rng.integers(1, 5)):
        shape = _rectangle(rng, *np.exp(rng.uniform(np.log(0.0015), np.log(0.02))) * rng.uniform(0.8, 1.25, 2))
        mean = rng.uniform(0.2, 1.0)
        power = {"distribution": "normal", "mean": mean, "sd": mean * rng.uniform(0.05, 0.2)}
        parts.append({"name": f"U{index}", **shape, **power, "junction_resistance": rng.uniform(0, 10)})
    sensors = [
        {
            "name": f"T{index}",
            "x": rng.uniform(0, SIZE[0]),
            "y": rng.uniform(0, SIZE[1]),
            "noise": rng.uniform(0.05, 0.5),
        }
        for index in range(rng.integers(1, 7))
    ]
    for sensor, part in zip(sensors[::2], parts, strict=False):  # people do put them on the parts
        if rng.random() < 0.5:
            sensor["x"], sensor["y"] = part["x"], part["y"]
    regions = [
        _rectangle(rng, *rng.uniform(0.002, 0.04, 2)) | {"conductivity": rng.uniform(20, 100)}
        for _ in range(rng.integers(0, 4))
    ]
    k, strap, cells = rng.uniform(4, 25), rng.uniform(0.02, 0.3), int(rng.integers(4, 13))
    document = {
        "unit": "C",
        "conditions": {"panel": {"distribution": "normal", "mean": rng.uniform(10, 50), "sd": rng.uniform(1, 8)}},
        "parameters": {
            "k": {"distribution": "lognormal", "mean": k, "sd": 0.2 * k},
            "strap": {"distribution": "lognormal", "mean": strap, "sd": 0.35 * strap},
        },
        "board": {
            "size": SIZE,
            "grid": [8 * cells + 1, 5 * cells + 1],
            "thickness": THICKNESS,
            "conductivity": "k",
            "regions": regions,
            "sinks": [{"from": [0, 0], "to": [0, SIZE[1]], "temperature": SINK}],
            "mounts": [
                _rectangle(rng, *rng.uniform(0.006, 0.02, 2)) | {"temperature": "panel", "conductance": "strap"}
            ],
            "faces": {"h": rng.uniform(2, 15), "ambient": AMBIENT},
        },
        "components": parts,
        "sensors": sensors,
        "model": {"kind": "linear"},
    }
    if rng.random() < 0.5:
        busy = rng.uniform(0.05, 0.5)
        document["modes"] = {
            "usual": {"share": 1 - busy},
            "busy": {"share": busy, "powers": {part["name"]: part["mean"] * rng.uniform(0, 2) for part in parts}},
        }
    return document


def _rectangle(rng, width, height):
    x, y = (rng.uniform(side / 2, whole - side / 2) for side, whole in zip((width, height), SIZE, strict=True))
    return {"shape": "rectangle", "x": x, "y": y, "width": float(width), "height": float(height)}


def _box(shape):
    x, y, width, height = (shape[key] for key in ("x", "y", "width", "height"))
    return x - width / 2, y - height / 2, x + width / 2, y + height / 2


def _within(shape, points):
    left, bottom, right, top = _box(shape)
    return (points[0] > left) & (points[0] < right) & (points[1] > bottom) & (points[1] < top)


def _lattice(shape):
    left, bottom, right, top = _box(shape)
    return np.reshape(np.meshgrid(np.linspace(left, right, 13), np.linspace(bottom, top, 13)), (2, -1))


def _lines(edges, side):
    """Through each edge, and crowded towards them, since the field is singular at a region's corners."""
    breaks, pieces = np.unique(np.append(edges, [0, side])), [np.zeros(1)]
    is_apart = np.append(True, np.diff(breaks) > _THINNEST)
    breaks = np.append(breaks[is_apart][:-1], side)
    for start, stop in pairwise(breaks):
        count = int(np.ceil((stop - start) / _ELEMENT)) + int(np.clip((stop - start) / 0.0005, 0, 3))
        pieces.append(start + (stop - start) * (1 - np.cos(np.linspace(0, np.pi, count + 1)[1:])) / 2)
    return np.concatenate(pieces)
