"""A study's hardware: its thermal network, its nominal state, and the probes that give its readings and peaks."""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from pimcqr.physics.building import Builder
from pimcqr.physics.conductors import Capacities, Hold
from pimcqr.physics.grid import Grid
from pimcqr.physics.layers.mesh import LayeredMesh
from pimcqr.physics.layers.refinement import chosen_cells
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.mesh import Mesh
from pimcqr.physics.meshing import as_one_sheet, mesh_of, sheet_mesh
from pimcqr.physics.model import FieldBasis, Superposition, ThermalModel, WithLeads
from pimcqr.physics.network import ThermalNetwork
from pimcqr.physics.steady import OperatingPoint
from pimcqr.physics.surface import Surface
from pimcqr.study import Study
from pimcqr.study.marginal import Marginal
from pimcqr.study.quantities import quantities, span_of

_USUAL = 3.0  # standard deviations


def surroundings_of(study: Study) -> np.ndarray:
    """The given temperatures, in K, of all that the hardware loses heat to, over their usual range."""
    given = (quantity for quantity in quantities(study) if quantity.kind == "temperature")
    crests = [s.temperature + s.amplitude for s in study.board.sinks if not isinstance(s.temperature, str)]
    return np.array([*(end for quantity in given for end in span_of(study, quantity, _USUAL)), *crests])


class ThermalBoard:
    """A *field* has a temperature for each of the network's nodes. No sensor's noise and no limit is read.

    A component's peak is the hottest node *beneath* it, plus its junction's *rise*.
    """

    def __init__(self, study: Study, mesh: Mesh | None = None, *, snaps_sensors: bool = False) -> None:
        """With `snaps_sensors`, each reads its nearest node, as the models of run formats 1 and 2 were trained to."""
        self.snaps_sensors = snaps_sensors
        self.components, self.sensors, self._study = study.components, study.sensors, study
        self.mesh = mesh or mesh_of(study)
        self._built = Builder(study, self.mesh)

    def on_mesh(self, mesh: Mesh) -> "ThermalBoard":
        return ThermalBoard(self._study, mesh)

    def with_cells(self, count: float) -> "ThermalBoard":
        """A board with layers, on about so many cells."""
        assert isinstance(self.mesh, LayeredMesh)
        return self.on_mesh(LayeredMesh(self.mesh.drawing, chosen_cells(self._study, self.mesh.drawing, count)))

    def on_grid(self, grid: Grid) -> "ThermalBoard":
        """As one sheet on this grid. For a board with layers that is only a rough likeness."""
        study = self._study
        if study.board.layers:
            study = as_one_sheet(study.model_copy(update={"sensors": self.sensors}))
        return ThermalBoard(study, sheet_mesh(study, grid))

    def with_sensors(self, kept: np.ndarray) -> "ThermalBoard":
        """The same board with only some of its sensors, sharing whatever has been solved."""
        board = copy.copy(self)
        board.nominal = self.nominal  # solved now if need be, so that both share it
        board.sensors = tuple(self.sensors[index] for index in kept)
        board.sensor_nodes, board.sensor_probes = self.sensor_nodes[kept], self.sensor_probes[kept]
        board.read_parts = self.read_parts[kept]
        return board

    @property
    def network(self) -> ThermalNetwork:
        return self._built.network

    @property
    def capacities(self) -> Capacities:
        return self._built.capacities

    @cached_property
    def surface(self) -> Surface:
        built = self._built
        bodies = [np.divide(self.mesh.grid.size, 2)] * len(built.body_nodes)
        junctions = [(self.components[part].x, self.components[part].y) for part in built.junction_nodes]
        return self.mesh.surface(np.reshape([*bodies, *junctions], (-1, 2)))

    @cached_property
    def nominal(self) -> OperatingPoint:
        """With every value at its mean, and the table's mean powers, which are 0 for a component that has none."""
        powers = np.array([Marginal(component).moments[0] for component in self.components])
        moments = np.reshape([Marginal(variable).moments for variable in self._study.variables.values()], (-1, 2))
        return OperatingPoint(self.network, powers, moments[:, 0], np.sqrt(moments[:, 1]))

    @cached_property
    def is_linear(self) -> bool:
        """Whether `superposition` is exact."""
        return self.network.is_linear and not self._built.plain_resistances.varies

    @cached_property
    def superposition(self) -> Superposition:
        """The thermal model of a linear board, and the tangent at the nominal state of any other."""
        return Superposition.of(self.nominal, self._built.plain_resistances)

    @cached_property
    def responsive(self) -> np.ndarray:
        """The nodes whose temperature is not known beforehand. A sensor elsewhere tells nothing."""
        network = self.network
        varying = [i for i, path in enumerate(network.paths) if isinstance(path, Hold) and path.temperature.varies]
        return ~network.held | np.isin(network.holder, varying)

    @cached_property
    def surroundings(self) -> np.ndarray:
        return surroundings_of(self._study)

    @cached_property
    def body_nodes(self) -> np.ndarray:
        return np.array(list(self._built.body_nodes.values()), int)

    @cached_property
    def component_nodes(self) -> list[np.ndarray]:
        """The nodes beneath each component. With several pads they include its junction, and its rise is 0."""
        return self._built.component_nodes

    @property
    def unheated(self) -> np.ndarray:
        """The nodes into which no component puts heat."""
        return np.asarray(abs(self.network.sources).sum(axis=0) + abs(self.rise_probes).sum(axis=0) == 0)

    @property
    def rise_probes(self) -> sparse.csr_array:
        """`[components, nodes]`. A junction with no node of its own has a row of zeros, and a *plain* rise instead."""
        return self._built.rise_probes

    @property
    def plain_resistances(self) -> Lookup:
        return self._built.plain_resistances

    def beneath(self, fields: np.ndarray) -> np.ndarray:
        """The hottest node beneath each component: `[..., nodes]` to `[..., components]`."""
        return np.stack([fields[..., nodes].max(axis=-1) for nodes in self.component_nodes], axis=-1)

    def rises(self, fields: np.ndarray, powers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return fields @ self.rise_probes.T + powers * self.plain_resistances(values)

    def peaks(self, fields: np.ndarray, powers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.beneath(fields) + self.rises(fields, powers, values)

    def hottest_nodes(self, field: np.ndarray) -> np.ndarray:
        """Where each component has its peak in one field."""
        return np.array([nodes[field[nodes].argmax()] for nodes in self.component_nodes])

    def rise_model(self, fields: FieldBasis, plain_rises: FieldBasis) -> FieldBasis:
        return fields.through(self.rise_probes) + plain_rises

    @cached_property
    def read_parts(self) -> np.ndarray:
        """For each sensor, the index of the component whose peak it reads, or −1."""
        indices = {part.name: index for index, part in enumerate(self.components)}
        return np.array([indices.get(sensor.reads or "", -1) for sensor in self.sensors], int)

    @cached_property
    def sensor_nodes(self) -> np.ndarray:
        """One node to stand for each sensor: the nearest of those that it reads, and a responsive one if any is."""
        nodes, weights = self._sensor_corners
        is_telling = (weights > 0) & self.responsive[nodes]
        preference = np.where(is_telling, weights + 1, weights)  # no weight is above 1
        chosen = nodes[np.arange(len(nodes)), preference.argmax(axis=1)]
        for sensor in np.flatnonzero(self.read_parts >= 0):
            chosen[sensor] = self._built.junction_nodes.get(self.read_parts[sensor], chosen[sensor])
        return chosen

    @cached_property
    def sensor_probes(self) -> sparse.csr_array:
        """`[sensors, nodes]`. One that reads a peak takes it at the node that is hottest in the nominal state."""
        nodes, weights = self._sensor_corners
        sensors, corners = np.nonzero(weights)
        shape = len(nodes), self.network.nodes
        on_nodes = sparse.csr_array((weights[sensors, corners], (sensors, nodes[sensors, corners])), shape=shape)
        return on_nodes + self._picks.T @ self.rise_probes

    @cached_property
    def _sensor_corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that each sensor reads and their weights, each `[sensors, a few]`."""
        x, y = np.array([(sensor.x or 0.0, sensor.y or 0.0) for sensor in self.sensors]).reshape(-1, 2).T
        nodes, weights = self.mesh.corners(x, y, [sensor.side or "top" for sensor in self.sensors])
        first_only = np.eye(weights.shape[1])[0]
        if self.snaps_sensors:
            nodes[:, 0] = self.mesh.grid.nearest(x, y)
            weights[:] = first_only
        for index, (sensor, part) in enumerate(zip(self.sensors, self.read_parts, strict=True)):
            if sensor.reads:
                nodes[index] = self.usual_hottest[part] if part >= 0 else self._built.body_nodes[sensor.reads]
                weights[index] = first_only
        return nodes, weights

    @cached_property
    def usual_hottest(self) -> np.ndarray:
        return self.hottest_nodes(self.nominal.field)

    def readings(self, fields: np.ndarray) -> np.ndarray:
        """What the sensors would read with no error: `[n, nodes]` to `[n, sensors]`."""
        readings = fields @ self.sensor_probes.T
        if (self.read_parts >= 0).any():
            readings += (self.beneath(fields) - fields[:, self.usual_hottest]) @ self._picks
        return readings

    def with_leads(self, model: ThermalModel) -> ThermalModel:
        """A model in whose coordinates every reading is linear."""
        parts = np.unique(self.read_parts[self.read_parts >= 0])
        return WithLeads.of(model, parts, self.component_nodes, self.usual_hottest) if len(parts) else model

    def sensor_model(self, model: ThermalModel) -> FieldBasis:
        """What the sensors would read, from a thermal model's coordinates."""
        sensors = model.through(self.sensor_probes)
        return sensors if model.leads is None else sensors + model.leads.through(self._picks.T.tocsr())

    @property
    def _picks(self) -> sparse.csr_array:
        """`[components, sensors]`: 1 where the sensor reads the component's peak."""
        reading = np.flatnonzero(self.read_parts >= 0)
        shape = len(self.components), len(self.read_parts)
        return sparse.csr_array((np.ones(len(reading)), (self.read_parts[reading], reading)), shape=shape)
