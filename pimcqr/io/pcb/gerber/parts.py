"""Assign lands to parts by symmetry about each part's position, where no file says which pads are whose."""

import re
from collections import defaultdict
from functools import cache, cached_property
from statistics import multimode

import numpy as np
import shapely
from scipy.spatial import KDTree

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Pad, Part
from pimcqr.io.pcb.gerber.lands import Land

# Lengths are in mm. A box is (left, bottom, right, top) along a part's own axes, from its position.
_MAX_RADIUS = 35  # from a part's position to its furthest pad
_SYMMETRY_TOLERANCE = 0.13
_MAX_OFF_CENTRE = 0.3  # from a part's position to the centre of its pads' box
_MAX_PIN_GAP = 3.0  # between a pad and the box of the part's other pads
_MAX_TAB_GAP = 7.0  # between a thermal pad or a tab and the pins
_COURTYARD = 0.7  # a land this near to a part's pads is rarely another part's
_CHIP_REFERENCE = re.compile(r"(?:R|C|L|D|F|FB|LED)\d+", re.IGNORECASE)
_UNASSIGNED, _LABELLED = -1, -2


class _Footprint:
    """The lands around one part, in its own axes, and those of them that are assigned to it."""

    def __init__(self, part: Part, land_indices: np.ndarray, boxes: np.ndarray, neighbours: np.ndarray) -> None:
        self.part, self.land_indices, self.boxes, self.neighbours = part, land_indices, boxes, neighbours
        self.centres = (boxes[:, :2] + boxes[:, 2:]) / 2
        self.package = part.footprint or part.name
        self.members: list[int] = []  # indices into `boxes`

    def find_symmetric_groups(self, signs: tuple[int, int]) -> list[list[int]]:
        """Return the lands that multiplying (x, y) by `signs` maps onto each other or themselves, nearest first."""
        corners = np.sort(self.boxes.reshape(-1, 2, 2) * signs, axis=1).reshape(-1, 4)
        distances, partners = KDTree(self.boxes).query(corners, p=np.inf, distance_upper_bound=_SYMMETRY_TOLERANCE)
        indices = np.flatnonzero(np.isfinite(distances) & (partners >= np.arange(len(partners))))
        order = np.argsort(self.compute_gaps(np.zeros(4))[indices], kind="stable")
        return [sorted({index, int(partners[index])}) for index in indices[order].tolist()]

    def compute_box(self, members: list[int]) -> np.ndarray:
        return np.concatenate([self.boxes[members, :2].min(axis=0), self.boxes[members, 2:].max(axis=0)])

    def compute_offset(self, members: list[int]) -> float:
        """Return the distance from the part's position to the centre of the box of `members`."""
        box = self.compute_box(members)
        return float(np.linalg.norm(box[:2] + box[2:]) / 2)

    def is_chip(self) -> bool:
        return len(self.members) == 2 and _CHIP_REFERENCE.fullmatch(self.part.name) is not None

    def stays_centred(self, group: list[int]) -> bool:
        return self.compute_offset(self.members + group) <= max(self.compute_offset(self.members), _MAX_OFF_CENTRE)

    def compute_gaps(self, box: np.ndarray) -> np.ndarray:
        """Return each land's distance from `box`."""
        return np.linalg.norm(
            np.maximum(0, np.maximum(self.boxes[:, :2] - box[2:], box[:2] - self.boxes[:, 2:])), axis=1
        )


class PadFinder:
    """Finds the pads of the parts on one side. All parts compete for the lands, and each land goes to one."""

    def __init__(self, lands: list[Land], parts: list[Part]) -> None:
        self.lands, self.parts = lands, parts
        self.owners = np.array([_LABELLED if land.part else _UNASSIGNED for land in lands], int)

    def with_pads(self, part: Part) -> Part:
        """Return `part` with its pads, or with none if they are ambiguous."""
        if labelled := [Pad(land.shape, land.pin) for land in self.lands if land.part == part.name]:
            return part._replace(pads=labelled, guessed=False)
        return part._replace(pads=[Pad(self.lands[index].shape) for index in self._assignments.get(part.name, [])])

    @cached_property
    def _assignments(self) -> dict[str, list[int]]:
        footprints = self._build_footprints()
        self._assign_point_symmetric(footprints)
        self._assign_mirror_symmetric([footprint for footprint in footprints if not footprint.members])
        footprints = [footprint for footprint in footprints if footprint.members]
        for footprint in footprints:
            self._assign_adjacent(footprint)
        # Parts with the same footprint have equally many pads. More are a neighbour's, and fewer are incomplete.
        pad_counts = defaultdict(list)
        for footprint in footprints:
            pad_counts[footprint.package].append(len(footprint.members))
        return {
            footprint.part.name: footprint.land_indices[footprint.members].tolist()
            for footprint in footprints
            if multimode(pad_counts[footprint.package]) == [len(footprint.members)]
            and not self._is_ambiguous(footprint)
        }

    def _build_footprints(self) -> list[_Footprint]:
        shapes = np.array([land.shape for land in self.lands], dtype=object)
        get_boxes = cache(lambda angle: shapely.bounds(geometry.moved(shapes, -angle)))
        tree = KDTree(np.array([land.centre for land in self.lands]).reshape(-1, 2))
        positions = np.array([part.centre for part in self.parts])
        labelled_names = {land.part for land in self.lands}
        footprints = []
        for part in self.parts:
            indices = np.array(tree.query_ball_point(part.centre, _MAX_RADIUS), int)
            if part.name in labelled_names or not len(indices):
                continue
            distances = np.linalg.norm(positions - part.centre, axis=1)
            neighbours = positions[(distances > _SYMMETRY_TOLERANCE) & (distances < _MAX_RADIUS)] - part.centre
            candidates = []
            for angle in {part.angle % 90, -part.angle % 90}:  # tools differ in the sense of a bottom part's angle
                boxes = get_boxes(angle)[indices] - np.tile(geometry.placed(np.array(part.centre), -angle), 2)
                candidates.append(_Footprint(part, indices, boxes, geometry.placed(neighbours, -angle)))
            footprints.append(min(candidates, key=_compute_nearest_box_area))
        return footprints

    def _assign_point_symmetric(self, footprints: list[_Footprint]) -> None:
        """Assign opposite pads, as of chips, dual and quad packages and arrays. The nearest part has priority."""
        claims = [
            (float(np.linalg.norm(footprint.centres[group[0]])), index, group)
            for index, footprint in enumerate(footprints)
            for group in footprint.find_symmetric_groups((-1, -1))
        ]
        for _, index, group in sorted(claims):
            footprint = footprints[index]
            members = footprint.members
            if self.owners[footprint.land_indices[group[0]]] != _UNASSIGNED:
                continue
            if len(members) < 2:
                max_gap = _MAX_TAB_GAP
            elif footprint.is_chip():
                max_gap = _COURTYARD
            else:  # a quad package's second pair of rows is as far from its centre as the first
                max_gap = max(_MAX_PIN_GAP, np.abs(footprint.compute_box(members)).max())
            if self._can_add(footprint, members, group, max_gap):
                self._assign(footprint, group)

    def _assign_mirror_symmetric(self, footprints: list[_Footprint]) -> None:
        """Assign the pads of parts with one axis of symmetry, such as a SOT-23 or a DPAK, the smallest part first."""
        proposals = [(self._propose_mirrored(footprint)[0], index) for index, footprint in enumerate(footprints)]
        for _, index in sorted(proposals):
            self._assign(footprints[index], self._propose_mirrored(footprints[index])[1])

    def _propose_mirrored(self, footprint: _Footprint) -> tuple[float, list[int]]:
        """Return the size and the members of the smallest symmetric set of lands that surrounds the part's position."""
        proposals: list[tuple[float, list[int]]] = [(np.inf, [])]
        for signs in ((-1, 1), (1, -1)):
            members: list[int] = []
            for group in footprint.find_symmetric_groups(signs):
                if not self._can_add(footprint, members, group, 2 * _MAX_TAB_GAP):
                    continue
                members = members + group
                box = footprint.compute_box(members)
                off_centre = np.abs(box[:2] + box[2:]) / 2
                if len(members) > 1 and (off_centre < np.maximum(0.35 * (box[2:] - box[:2]), _MAX_OFF_CENTRE)).all():
                    proposals.append((float(np.linalg.norm(box[2:] - box[:2])), members))
                    break
        return min(proposals)

    def _assign_adjacent(self, footprint: _Footprint) -> None:
        """Assign the remaining lands inside the part's box, and the symmetric ones in its courtyard."""
        groups = [group for signs in ((-1, 1), (1, -1)) for group in footprint.find_symmetric_groups(signs)]
        member_count = 0
        while member_count < len(footprint.members):
            member_count = len(footprint.members)
            for group in groups:
                if self._can_add(footprint, footprint.members, group, _COURTYARD) and footprint.stays_centred(group):
                    self._assign(footprint, group)
            is_inside = _find_inside(footprint.centres, footprint.compute_box(footprint.members))
            is_unassigned = self.owners[footprint.land_indices] == _UNASSIGNED
            self._assign(footprint, np.flatnonzero(is_inside & is_unassigned).tolist())

    def _is_ambiguous(self, footprint: _Footprint) -> bool:
        """Return whether an unassigned land could also be the part's."""
        members = footprint.members
        if footprint.is_chip():
            return False
        areas = (footprint.boxes[:, 2:] - footprint.boxes[:, :2]).prod(axis=1)
        is_like_a_pin = np.isclose(areas[:, None], areas[members], rtol=0.02).any(axis=1)
        is_on_axis = np.abs(footprint.centres).min(axis=1) < _SYMMETRY_TOLERANCE
        is_like_a_tab = is_on_axis & (areas > 1.5 * areas[members].max())
        is_single_row = np.ptp(footprint.centres[members], axis=0).min() < _SYMMETRY_TOLERANCE
        is_centred = footprint.compute_offset(members) <= _MAX_OFF_CENTRE
        # For each land, the gap below which it could be the part's.
        max_gaps = np.where(is_like_a_pin & (len(members) > 2), 2 * _COURTYARD, 0.0 if is_centred else _COURTYARD)
        if is_single_row:  # such as a connector's two mounting pads
            max_gaps[:] = 2 * _COURTYARD
        if is_single_row or not is_centred:
            max_gaps[is_like_a_tab] = _MAX_TAB_GAP
        if len(members) == 1:  # it may be pin 1, which some tools give as the position
            max_gaps[:] = _MAX_TAB_GAP
        is_near = footprint.compute_gaps(footprint.compute_box(members)) < max_gaps
        return bool((is_near & (self.owners[footprint.land_indices] == _UNASSIGNED)).any())

    def _can_add(self, footprint: _Footprint, members: list[int], group: list[int], max_gap: float) -> bool:
        """Return whether `group` is unassigned and near `members`, with no other part between them."""
        if (self.owners[footprint.land_indices[group]] != _UNASSIGNED).any():
            return False
        if members and footprint.compute_gaps(footprint.compute_box(members))[group].max() > max_gap:
            return False
        box = footprint.compute_box(members + group)
        is_foreign = self.owners[footprint.land_indices] != _UNASSIGNED
        is_foreign[members] = False
        return not _find_inside(np.vstack([footprint.neighbours, footprint.centres[is_foreign]]), box).any()

    def _assign(self, footprint: _Footprint, group: list[int]) -> None:
        footprint.members += group
        self.owners[footprint.land_indices[group]] = 0


def _find_inside(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.all((points > box[:2]) & (points < box[2:]), axis=1)


def _compute_nearest_box_area(footprint: _Footprint) -> float:
    """Return the area of the nearest land's box, which is least along the land's own axes."""
    box = footprint.boxes[np.linalg.norm(footprint.centres, axis=1).argmin()]
    return float((box[2:] - box[:2]).prod())
