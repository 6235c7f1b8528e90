"""Where each component's heat goes from its foot."""

import numpy as np

from pimcqr.physics.board import ThermalBoard
from pimcqr.physics.layers.mesh import LayeredMesh, Route
from pimcqr.study import Study

PATHS = ("vias", "along", "laminate", "surface", "links")
"""Down the vias in it, along its own layer, into the laminate beneath, off the face that it is on, and to its links."""


def heat_paths(
    study: Study, board: ThermalBoard, field: np.ndarray, powers: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """`[components, PATHS]` in W, where each row sums to its power. Parts on one foot share its paths by their heat."""
    mesh, balance = board.mesh, board.network.at(values)
    assert isinstance(mesh, LayeredMesh)
    first_link = len(board.network.paths) - len(study.links)
    linked = _to_links(study, balance.path_heat(field, powers)[first_link:])
    into_board = powers - linked
    entering, flows, joints = into_board @ mesh.unit_heat, balance.flows(field)[0], mesh.joints
    leaving = []
    for route in (Route.VIA, Route.ALONG, Route.THROUGH):
        own = np.where(joints.routes == route, flows, 0.0)
        leaving.append(np.bincount(joints.first, own, mesh.nodes) - np.bincount(joints.second, own, mesh.nodes))
    by_node = np.column_stack([*leaving, entering - sum(leaving)])
    paths = np.zeros((len(powers), len(PATHS)))
    for index, nodes in enumerate(mesh.component_nodes):
        if total := entering[nodes].sum():
            paths[index, :-1] = by_node[nodes].sum(axis=0) * into_board[index] / total
    paths[:, -1] = linked
    return paths


def _to_links(study: Study, heats: list[float]) -> np.ndarray:
    """A link's heat is from its first end, unless that is a given temperature."""
    parts, linked = [part.name for part in study.components], np.zeros(len(study.components))
    for link, heat in zip(study.links, heats, strict=True):
        ends = [end for end in link.between if end in parts or end in study.bodies]
        for end, sign in zip(ends, (1, -1), strict=False):
            if end in parts:
                linked[parts.index(str(end))] += sign * heat
    return linked
