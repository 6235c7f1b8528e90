"""Builds a study's thermal network on a mesh. A new kind of boundary is one more path from `_board_paths`.

The mesh's nodes come first, then the bodies, and then the junctions that need a node of their own.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pimcqr import units
from pimcqr.physics.conductors import STEFAN_BOLTZMANN, Capacities, Conductors, Hold, Resistors, Scaled, node_probes
from pimcqr.physics.junctions import PadConductances
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.mesh import Edge, Mesh
from pimcqr.physics.network import ThermalNetwork
from pimcqr.study import Study
from pimcqr.study.schema import Body, Component, Link, Sink
from pimcqr.study.sinks import sink_axis

_PERFECT_CONTACT = 1e6  # W/K, for an edge that is held at a body's temperature


def junctions_with_nodes(study: Study) -> list[int]:
    """The components whose junction is linked, is read or stores heat.

    Any other is simply its resistance times its power hotter.
    """
    named = {end for link in study.links for end in link.between} | {sensor.reads for sensor in study.sensors}
    return [
        index
        for index, part in enumerate(study.components)
        if part.heat_capacity or (part.junction_resistance and part.name in named)
    ]


@dataclass(frozen=True, eq=False)
class Builder:
    study: Study
    mesh: Mesh

    @cached_property
    def network(self) -> ThermalNetwork:
        interior = (*self.mesh.conduction(self._lookup, self._node_count), *self._junctions())
        paths = (*self._board_paths(), *map(self._link, self.study.links))
        sources = self._on_parts(self._heat_into_board)
        return ThermalNetwork(
            sources, interior, paths, tuple(range(self.mesh.nodes, self._node_count)), self.mesh.is_solid
        )

    @cached_property
    def capacities(self) -> Capacities:
        materials, volumes = self.mesh.materials
        lumped: list[Body | Component] = list(self.study.bodies.values())
        lumped += [self.study.components[part] for part in self.junction_nodes]
        amounts = sparse.block_diag([volumes, sparse.eye_array(len(lumped))], format="csr")
        return Capacities(self._lookup([*materials, *(each.heat_capacity or 0.0 for each in lumped)]), amounts)

    @cached_property
    def body_nodes(self) -> dict[str, int]:
        return {name: self.mesh.nodes + index for index, name in enumerate(self.study.bodies)}

    @cached_property
    def junction_nodes(self) -> dict[int, int]:
        """By the component's index."""
        first = self.mesh.nodes + len(self.study.bodies)
        parts = sorted({*junctions_with_nodes(self.study), *self.mesh.multi_pad_components})
        return {part: first + index for index, part in enumerate(parts)}

    @cached_property
    def component_nodes(self) -> list[np.ndarray]:
        """The nodes beneath each component, and its junction's node if several pads meet there."""
        nodes = list(self.mesh.component_nodes)
        for part in self.mesh.multi_pad_components:
            nodes[part] = np.append(nodes[part], self.junction_nodes[part])
        return nodes

    @cached_property
    def rise_probes(self) -> sparse.csr_array:
        """`[components, nodes]`: how far each junction that has a node is above the mean beneath it.

        The row of a junction that is among `component_nodes` is 0.
        """
        has_rise = ~np.isin(np.arange(len(self.study.components)), self.mesh.multi_pad_components)
        return sparse.diags_array(has_rise.astype(float), format="csr") @ (self._ends - self._beneath)

    @cached_property
    def plain_resistances(self) -> Lookup:
        """Of the junctions that have no node, and 0 for the others."""
        return self._lookup(
            0.0 if index in self.junction_nodes else part.junction_resistance or 0.0
            for index, part in enumerate(self.study.components)
        )

    @cached_property
    def _node_count(self) -> int:
        return self.mesh.nodes + len(self.body_nodes) + len(self.junction_nodes)

    @cached_property
    def _heat_into_board(self) -> sparse.csr_array:
        heat = self.mesh.unit_heat.copy()
        heat.resize((heat.shape[0], self._node_count))
        return heat

    @cached_property
    def _beneath(self) -> sparse.csr_array:
        """`[components, nodes]`: the mean beneath each, weighted as its heat enters."""
        return sparse.diags_array(1 / self._heat_into_board.sum(axis=1), format="csr") @ self._heat_into_board

    @cached_property
    def _ends(self) -> sparse.csr_array:
        """`[components, nodes]`: where each one's links act."""
        return self._on_parts(self._beneath)

    def _on_parts(self, rows: sparse.csr_array) -> sparse.csr_array:
        """These rows, but for each component whose junction has a node, a probe at that node."""
        if not self.junction_nodes:
            return rows
        chosen = np.arange(rows.shape[0])
        chosen[list(self.junction_nodes)] = rows.shape[0] + np.arange(len(self.junction_nodes))
        junctions = node_probes(np.array(list(self.junction_nodes.values())), self._node_count)
        return sparse.vstack([rows, junctions], format="csr")[chosen]

    def _junctions(self) -> Iterator[Conductors]:
        if parts := sorted(self.junction_nodes.keys() - set(self.mesh.multi_pad_components)):
            resistances = self._lookup(self.study.components[part].junction_resistance or 0.0 for part in parts)
            yield Conductors("junctions", self._ends[parts], self._beneath[parts], Resistors(resistances))
        yield from self._build_pad_conductors()

    def _build_pad_conductors(self) -> Iterator[Conductors]:
        """Yield a conductor from each multi-pad junction to each of its pads, in one group for each resistance."""
        groups: dict[float | str, list[int]] = {}
        for part in self.mesh.multi_pad_components:
            groups.setdefault(self.study.components[part].junction_resistance or 0.0, []).append(part)
        for resistance, parts in groups.items():
            pads = self._beneath[parts].tocoo()
            conductances = PadConductances(self._lookup([resistance]), pads.data)
            yield Conductors("pads", self._ends[parts][pads.row], node_probes(pads.col, self._node_count), conductances)

    def _board_paths(self) -> Iterator[Conductors | Hold]:
        board = self.study.board
        for index, sink in enumerate(board.sinks):
            yield self._sink(f"sink {sink.name or index + 1}", sink, self.mesh.edge(index))
        for number, mount in enumerate(board.mounts, 1):
            covered = self.mesh.under(mount)
            nodes = np.flatnonzero(covered)
            contact = self._scaled(mount.conductance, covered[nodes] / covered.sum())
            yield self._from_nodes(f"mount {mount.name or number}", nodes, mount.temperature, contact)
        nodes, areas, _ = self.mesh.faces
        if board.faces:
            yield self._from_nodes("faces", nodes, board.faces.ambient, self._scaled(board.faces.h, areas))
        if board.radiation:
            emission = self._scaled(board.radiation.emissivity, 2 * STEFAN_BOLTZMANN * areas)
            yield self._from_nodes("radiation", nodes, board.radiation.temperature, emission, exponent=4)

    def _sink(self, label: str, sink: Sink, edge: Edge) -> Conductors | Hold:
        axis = sink_axis(self.study.board, sink)
        assert axis is not None, "checked when the study was loaded"
        start, end = sink.start[axis], sink.end[axis]
        profile = sink.amplitude * np.sin(np.pi * np.clip((edge.positions - start) / (end - start), 0, 1))
        if sink.conductance is not None:
            under = edge.lengths > 0
            contact = self._scaled(sink.conductance, edge.lengths[under] / edge.lengths.sum())
            return self._from_nodes(label, edge.nodes[under], sink.temperature, contact, profile[under])
        under = edge.is_held
        if sink.temperature in self.body_nodes:
            contact = self._scaled(_PERFECT_CONTACT, np.full(under.sum(), 1 / under.sum()))
            return self._from_nodes(label, edge.nodes[under], sink.temperature, contact, profile[under])
        return Hold(label, edge.nodes[under], self._temperature(sink.temperature), profile[under])

    def _from_nodes(
        self,
        label: str,
        nodes: np.ndarray,
        to: float | str,
        conductances: Scaled,
        profile: np.ndarray | float = 0.0,
        exponent: int = 1,
    ) -> Conductors:
        near = node_probes(nodes, self._node_count)
        blocks = self.mesh.faces.blocks if exponent > 1 else None
        if isinstance(to, str) and to in self.body_nodes:
            far = node_probes(np.full(len(nodes), self.body_nodes[to]), self._node_count)
            return Conductors(f"{label} to {to}", near, far, conductances, None, profile, exponent, blocks)
        far = sparse.csr_array(near.shape)
        return Conductors(label, near, far, conductances, self._temperature(to), profile, exponent, blocks)

    def _link(self, link: Link) -> Conductors:
        """One end may be a given temperature, which is then the far one."""
        first, second = link.between
        if self._probe(first) is None:
            first, second = second, first
        near, far = self._probe(first), self._probe(second)
        assert near is not None, "checked when the study was loaded"
        radiates = link.radiating_area is not None
        shown = second if isinstance(second, str) else units.temperature(second, self.study.unit)
        return Conductors(
            f"{first} {'radiating ' if radiates else ''}to {shown}",
            near,
            sparse.csr_array(near.shape) if far is None else far,
            self._scaled(link.coefficient, np.array([STEFAN_BOLTZMANN if radiates else 1.0])),
            self._temperature(second) if far is None else None,
            exponent=4 if radiates else 1,
        )

    def _probe(self, end: float | str) -> sparse.csr_array | None:
        """None for a given temperature."""
        if isinstance(end, str) and end in self.body_nodes:
            return node_probes(np.array([self.body_nodes[end]]), self._node_count)
        parts = [index for index, part in enumerate(self.study.components) if part.name == end]
        return self._ends[parts] if parts else None

    def _scaled(self, coefficient: float | str, weights: np.ndarray) -> Scaled:
        return Scaled(self._lookup([coefficient]), weights)

    def _temperature(self, given: float | str) -> Lookup:
        return self._lookup([given], self.study.unit)

    def _lookup(self, given: Iterable[float | str], unit: str = "K") -> Lookup:
        """Each is a number or a name. A named temperature's values are in `unit`, and come out in kelvin."""
        given, names = list(given), list(self.study.variables)
        is_named = np.array([[item == name for item in given] for name in names], float).reshape(len(names), len(given))
        fixed = np.array([units.to_kelvin(0.0, unit) if isinstance(item, str) else item for item in given], float)
        return Lookup(fixed, units.difference_to_kelvin(is_named, unit))
