"""What `building` needs of a board's own nodes, whether it is a sheet or has layers."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pimcqr.physics.conductors import Conductors
from pimcqr.physics.grid import Grid
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.surface import Surface
from pimcqr.study.schema import Mount


class Faces(NamedTuple):
    nodes: np.ndarray
    areas: np.ndarray  # m², which sum to the area of one face
    blocks: Callable[[int], np.ndarray]  # see `Conductors`


class Edge(NamedTuple):
    """The nodes along the edge that a sink is on."""

    nodes: np.ndarray
    positions: np.ndarray  # m, along it
    lengths: np.ndarray  # in proportion to how much of the sink each touches
    is_held: np.ndarray  # by a sink with no conductance


class Mesh(Protocol):
    grid: Grid  # of its pictures
    nodes: int
    is_solid: bool  # whether its nodes fill three dimensions

    @property
    def unit_heat(self) -> sparse.csr_array:
        """`[components, nodes]`: the heat that each puts into each node at unit power."""

    @property
    def component_nodes(self) -> list[np.ndarray]:
        """The nodes beneath each component."""

    @property
    def multi_pad_components(self) -> list[int]:
        """The indices of the components whose `component_nodes` are separate pads, which meet at the junction."""

    @property
    def faces(self) -> Faces: ...

    @property
    def materials(self) -> tuple[list[float | str], sparse.csr_array]:
        """Each one's heat capacity in J/(m³·K), and its m³ in each node, `[materials, nodes]`."""

    def conduction(self, lookup: Callable[[Iterable[float | str]], Lookup], count: int) -> tuple[Conductors, ...]:
        """Within the board, in a network of `count` nodes."""

    def under(self, mount: Mount) -> np.ndarray:
        """`[nodes]`: in proportion to each one's share of the mount's conductance."""

    def edge(self, index: int) -> Edge:
        """Of the board's sink of this index."""

    def corners(self, x: np.ndarray, y: np.ndarray, sides: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that give the temperature at each point, and their weights, each `[points, a few]`."""

    def surface(self, other_points: np.ndarray) -> Surface:
        """`other_points` are the places of the network's further nodes."""
