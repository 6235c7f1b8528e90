"""KiCad constructs, checked against closed-form areas. A point (x, −y) in a file is (x, y) on the board."""

import math

import numpy as np
import pytest
import shapely
from scipy import ndimage

from pimcqr import InputError
from pimcqr.io.pcb.kicad.reading import read_kicad
from pimcqr.io.pcb.raster import Frame, draw

KICAD_10, DEVELOPMENT = 20260206, 20260831
FOUR_LAYERS = "(0 F.Cu signal) (4 In1.Cu signal) (6 In2.Cu signal) (2 B.Cu signal)"
FRAME = Frame.over(np.zeros(2), np.array([20.0, 10.0]))
PLANE = "(pts (xy 1 -1) (xy 19 -1) (xy 19 -9) (xy 1 -9))"
EXPOSED = "(layers F.Cu F.Mask F.Paste)"


@pytest.fixture
def read_board(kicad, tmp_path):
    def read_board(*items, version=KICAD_10):
        path = tmp_path / "board.kicad_pcb"
        path.write_text(kicad(*items, version=version, layers=FOUR_LAYERS), "utf-8")
        return read_kicad(path)

    return read_board


def draw_layers(board):
    return np.array([draw(copper.artwork, FRAME) for copper in board.coppers])


def measure_areas(board):
    """Return each layer's copper area in mm², with the bores counted as copper."""
    return 200 * draw_layers(board).mean(axis=(1, 2))


def format_footprint(*children, placement="(at 10 -5)"):
    return f'(footprint "x" (layer F.Cu) {placement} (property "Reference" "U1") {" ".join(children)})'


def format_via(attributes="", kind="", layers="F.Cu B.Cu"):
    return f"(via {kind} (at 5 -5) (size 2) (drill 0.4) (layers {layers}) {attributes})"


def format_zone(layer, net="GND", attributes=""):
    return f'(zone (net "{net}") (layer {layer}) {attributes} (filled_polygon (layer {layer}) {PLANE}))'


def test_locked_reference_sample_names_the_component(imported, samples):
    assert list(imported(samples / "locked_reference.kicad_pcb").parts) == ["U1"]


@pytest.mark.parametrize(
    "labels",
    [
        '(fp_text reference "U1" (at 0 0 unlocked)) (property "REFERENCE" "data sheet")',
        '(property "Reference" "") (fp_text reference U1 (at 0 0) hide)',
        '(property "Reference" "U1") (property "reference" "data sheet") (fp_text user "${REFERENCE}")',
    ],
)
def test_user_fields_do_not_replace_the_reference(read_board, labels):
    assert read_board(f'(footprint "x" locked (layer F.Cu) (at 5 -5) {labels})').parts[0].name == "U1"


def test_rounded_outline_sample_has_its_area_and_no_version_warning(imported, samples):
    study = imported(samples / "rounded_outline.kicad_pcb")
    assert 1e6 * shapely.Polygon(study.board["outline"]).area == pytest.approx(1200 - 64 * (4 - math.pi), abs=0.2)
    assert "newer" not in study.notes


def test_corner_radius_applies_to_copper_cutouts_and_pad_primitives(read_board):
    primitive = "(primitives (gr_rect (start -2 -2) (end 2 2) (radius 1) (width 0) (fill yes)))"
    board = read_board(
        "(gr_rect (start 6 -1) (end 1 -5) (radius 1.5) (fill yes) (layer B.Cu))",
        "(gr_rect (start 15 -1) (end 17 -7) (radius 9) (fill no) (layer Edge.Cuts))",
        format_footprint(f"(pad 1 smd custom (at 0 0) (size 1 1) (layers F.Cu) {primitive})"),
    )
    corners = 4 - math.pi
    assert measure_areas(board) == pytest.approx([16 - corners, 0, 0, 20 - 2.25 * corners], abs=0.03)
    assert board.outline.area == pytest.approx(200 - (12 - corners), abs=0.02)


def test_skip_via_sample_has_no_inner_rings_a_shorter_barrel_and_a_fill(imported, samples):
    study = imported(samples / "skip_via.kicad_pcb")
    assert [(row["from"], row["to"], row["fill"]) for row in study.table("vias.csv")] == [
        ("F.Cu", "B.Cu", ""),
        ("F.Cu", "In1.Cu", "0.3"),
    ]
    assert study.copper[:, 25 * 40, 5 * 40 + 14].tolist() == [True, False, False, True]
    assert study.copper[:, 25 * 40, 10 * 40 + 8].tolist() == [True, True, False, False]
    assert "GND on In1.Cu" in study.notes and "newer" not in study.notes


# With no stack-up, the layers are 0.533 mm apart.
@pytest.mark.parametrize(
    ("machining", "span", "removed_diameters"),
    [
        ("(backdrill (size 1) (layers F.Cu In1.Cu))", (2, 3), [1, 1, 0, 0]),
        (
            "(backdrill (size 1) (layers B.Cu B.Cu)) (tertiary_drill (size 0.8) (layers F.Cu F.Cu))",
            (1, 2),
            [0.8, 0, 0, 1],
        ),
        ("(backdrill (size 1) (layers B.Cu In1.Cu))", None, [0, 1, 1, 1]),
        ("(back_post_machining counterbore (size 1.5) (depth 0.6))", (0, 1), [0, 0, 1.5, 1.5]),
        ("(front_post_machining countersink (size 1.8) (angle 90))", (2, 3), [1.8, 1.8 - 1.067, 0, 0]),
    ],
)
@pytest.mark.parametrize("is_pad", [False, True])
def test_machining_shortens_the_barrel_and_removes_copper(read_board, machining, span, removed_diameters, is_pad):
    pad = format_footprint(f"(pad 1 thru_hole circle (at 0 0) (size 2 2) (drill 0.4) (layers *.Cu) {machining})")
    board = read_board(pad if is_pad else format_via(machining))
    assert (board.holes[0].span, board.holes[0].plated) == (span, span is not None)
    assert measure_areas(board) == pytest.approx(math.pi * (1 - np.square(removed_diameters) / 4), abs=0.03)


def test_counterbore_depth_uses_the_stackup(read_board):
    thicknesses = {"F.Cu": 0.035, "dielectric 1": 0.1, "In1.Cu": 0.035, "dielectric 2": 1.2, "In2.Cu": 0.035}
    thicknesses |= {"dielectric 3": 0.1, "B.Cu": 0.035}
    layers = " ".join(f'(layer "{name}" (thickness {value}))' for name, value in thicknesses.items())
    via = format_via("(front_post_machining counterbore (size 1) (depth 0.3))")
    assert read_board(f"(setup (stackup {layers}))", via).holes[0].span == (2, 3)


@pytest.mark.parametrize(
    ("default", "attribute", "expected"),
    [("yes", "", True), ("yes", "(filling none)", True), ("yes", "(filling no)", False), ("no", "", False)],
)
def test_via_fill_defaults_to_the_board_setup(read_board, default, attribute, expected):
    assert read_board(f"(setup (filling {default}))", format_via(attribute)).holes[0].filled is expected


def test_skip_via_keeps_the_rings_of_its_own_end_layers(read_board):
    board = read_board(format_via("(start_end_only yes)", kind="blind", layers="F.Cu In2.Cu"))
    assert measure_areas(board) == pytest.approx([math.pi, 0, math.pi, 0], abs=0.02)


def test_optional_ring_needs_a_listed_zone_or_a_track_to_its_bore(read_board):
    via = format_via('(remove_unused_layers yes) (zone_layer_connections "F.Cu") (net "A")')
    track = '(segment (start {0} -5) (end 9 -5) (width 0.2) (layer {1}) (net "A"))'
    zone = '(zone (net "A") (layer B.Cu) (filled_polygon (layer B.Cu) (pts (xy 5.5 -4) (xy 9 -4) (xy 5.5 -6))))'
    board = read_board(via, track.format(5, "In1.Cu"), track.format(5.8, "In2.Cu"), zone)
    assert draw_layers(board)[:, 5 * 40, 4 * 40 + 10].tolist() == [True, True, False, False]


def test_hatched_shape_sample_has_its_hatching(imported, samples):
    bottom = imported(samples / "hatched_shape.kicad_pcb").copper[3]
    assert 0.15 < bottom[19 * 40 : 27 * 40, 3 * 40 : 11 * 40].mean() < 0.23
    assert ndimage.label(bottom)[1] == 1


@pytest.mark.parametrize(
    ("fill", "coverage", "slope"),
    [("hatch", math.sqrt(2) / 10, 1), ("reverse_hatch", math.sqrt(2) / 10, -1), ("cross_hatch", 1 - 0.9**2, 0)],
)
def test_hatching_has_kicad_s_pitch_and_direction(read_board, fill, coverage, slope):
    image = draw_layers(read_board(f"(gr_poly {PLANE} (stroke (width 0.107)) (fill {fill}) (layer F.Cu))"))[0]
    interior = image[80:320, 80:720]
    assert interior.mean() == pytest.approx(coverage, rel=0.03)
    assert not slope or (interior == np.roll(image, (7, 7 * slope), axis=(0, 1))[80:320, 80:720]).mean() > 0.999


def test_hatching_keeps_clear_of_other_shapes(read_board):
    board = read_board(
        f"(gr_poly {PLANE} (stroke (width 0.1)) (fill cross_hatch) (layer F.Cu))",
        "(gr_circle (center 10 -5) (end 12 -5) (fill yes) (layer F.Cu))",
    )
    labels = ndimage.label(draw_layers(board)[0])[0]
    assert (labels == labels[200, 400]).sum() / 1600 == pytest.approx(4 * math.pi, rel=0.01)


def test_dashed_copper_is_not_a_continuous_conductor(read_board):
    assert not measure_areas(
        read_board("(gr_line (start 1 -5) (end 19 -5) (stroke (width 1) (type dash)) (layer F.Cu))")
    ).any()


def test_footprint_transform_sample_positions_the_component(imported, samples):
    study = imported(samples / "footprint_transform.kicad_pcb")
    assert study.foot("U1")[:4] == (20, 15, 4, 4) and not study.notes


def test_transform_matches_the_older_placement_and_moves_zones(read_board):
    children = [
        "(pad 1 smd oval (at 2 1 90) (size 3 1) (layers F.Cu))",
        "(fp_line (start 0 0) (end 3 0) (width 0.5) (layer In1.Cu))",
    ]
    zone = "(zone (layer B.Cu) (filled_polygon (layer B.Cu) (pts {})))"
    old = read_board(
        format_footprint(*children, zone.format("(xy 10 -5) (xy 10 -8) (xy 12 -5)"), placement="(at 10 -5 90)")
    )
    transform = "(transform (translate 10 -5) (rotate 90) (scale 1 1))"
    footprint = format_footprint(*children, zone.format("(xy 0 0) (xy 3 0) (xy 0 2)"), placement=transform)
    new = read_board(footprint, version=DEVELOPMENT)
    assert (draw_layers(old) ^ draw_layers(new)).sum() < 10 and measure_areas(new)[3] == pytest.approx(3, abs=0.02)
    assert new.parts[0].pads[0].shape.bounds == pytest.approx((10.5, 5.5, 11.5, 8.5))


def test_stale_zone_fill_does_not_short_other_nets(read_board):
    pads = [
        f'(pad {x} smd rect (at {x} 0) (size 1 1) (layers F.Cu) (net "{net}"))' for x, net in [(0, "A"), (4, "GND")]
    ]
    track = '(segment (start 12 -2) (end 16 -2) (width 0.3) (layer F.Cu) (net "B"))'
    zone = format_zone("F.Cu", attributes="(connect_pads (clearance 0.5))")
    board = read_board(format_footprint(*pads), format_via('(net "C")'), track, zone, format_zone("B.Cu", net="C"))
    assert [ndimage.label(image)[1] for image in draw_layers(board)] == [4, 1, 1, 1]
    assert "out of date" in board.notes[0] and "(10.00, -5.00) mm on F.Cu" in board.notes[0]


PAD_AREAS = {
    "oval": ([f"(pad 1 smd oval (at 0 0 30) (size 3 1) {EXPOSED})"], {"1": 2 + math.pi / 4}),
    "trapezoid": ([f"(pad 1 smd trapezoid (at 0 0) (size 3 2) (rect_delta 1 0) {EXPOSED})"], {"1": 6}),
    "chamfered roundrect": (
        [f"(pad 1 smd roundrect (at 0 0) (size 4 2) (chamfer_ratio 0.5) (chamfer top_left) {EXPOSED})"],
        {"1": 8 - 0.5 - 3 * 0.25 * (1 - math.pi / 4)},
    ),
    "through-hole pin with an optional ring": (
        ["(pad A1 thru_hole circle (at 0 0) (size 2 2) (drill 1) (layers *.Cu *.Mask) (remove_unused_layers yes))"],
        {"A1": math.pi},
    ),
    "paste aperture, unplated ring and far side": (
        [
            "(pad 1 smd rect (at 0 0) (size 2 2) (layers F.Cu))",
            '(pad "" smd rect (at 0 0) (size 1 1) (layers F.Paste))',
            '(pad "" np_thru_hole circle (at 4 0) (size 2 2) (drill 1) (layers *.Cu *.Mask))',
            "(pad 1 smd rect (at 0 0) (size 5 5) (layers B.Cu))",
        ],
        {"1": 4},
    ),
    "thermal pad defined by its mask opening": (
        [
            f"(pad 1 smd rect (at 4 0) (size 1 1) {EXPOSED})",
            "(pad 2 smd rect (at 0 0) (size 3.4 5) (layers F.Cu))",
            '(pad "" smd rect (at 0 0) (size 3 3.1) (layers F.Mask))',
            "(pad 2 thru_hole circle (at 0 2.6) (size 0.6 0.6) (drill 0.3) (layers *.Cu))",
        ],
        {"1": 1, "2": 9.3},
    ),
    "exposed graphic that extends one terminal": (
        [
            *(f"(pad {number} smd rect (at {x} 0) (size 0.2 0.2) {EXPOSED})" for number, x in [(1, 0), (2, 4)]),
            *(f"(fp_rect (start -1 -1) (end 1 2) (fill yes) (layer {layer}))" for layer in ("F.Cu", "F.Mask")),
            "(fp_line (start 0 0) (end 4 0) (width 0.1) (layers F.Cu F.Mask))",
        ],
        {"1": 6, "2": 0.04},
    ),
}


@pytest.mark.parametrize("name", PAD_AREAS)
def test_component_pads_are_the_soldered_copper(read_board, name):
    children, expected = PAD_AREAS[name]
    pads = read_board(format_footprint(*children)).parts[0].pads
    shapes = {pad.number: [other.shape for other in pads if other.number == pad.number] for pad in pads}
    areas = {number: shapely.union_all(pieces).area for number, pieces in shapes.items()}
    assert areas == pytest.approx(expected, rel=0.004)


def test_component_soldered_only_on_the_far_side_uses_that_padstack_entry(read_board):
    stack = '(padstack (mode front_inner_back) (layer "B.Cu" (shape rect) (size 3 2) (offset 1 0)))'
    part = read_board(format_footprint(f"(pad 1 smd circle (at 0 0) (size 1 1) (layers B.Cu) {stack})")).parts[0]
    assert part.side == "bottom" and part.pads[0].shape.bounds == (9.5, 4, 12.5, 6)


def format_pad(attributes, header="smd rect"):
    return format_footprint(f"(pad 1 {header} (at 0 0) (size 1 1) (layers F.Cu) {attributes})")


UNSUPPORTED = {
    "gr_ellipse": "(gr_ellipse (center 5 -5) (major_radius 2) (minor_radius 1) (layer Edge.Cuts))",
    "fp_ellipse": format_footprint("(fp_ellipse (center 0 0) (layer In1.Cu))"),
    "block": "(block (segment (start 0 0) (end 1 1) (layer F.Cu)))",
    "cavity": "(cavity (at 5 -5) (size 2 2))",
    "scale 2 1": format_footprint(placement="(transform (translate 10 -5) (rotate 0) (scale 2 1))"),
    "mirror": format_footprint(placement="(transform (translate 10 -5) (mirror yes))"),
    "shear": format_footprint("(shear 0.5)"),
    "end_shape": "(gr_line (start 1 -1) (end 5 -1) (width 1) (end_shape arrow) (layer F.Cu))",
    "gr_poly dotted": f"(gr_poly {PLANE} (fill dotted) (layer F.Cu))",
    "spline": "(gr_poly (pts (xy 1 -1) (spline 2 -2) (xy 1 -5)) (layer F.Cu))",
    "unplated": format_via("(unplated yes)"),
    "skip_layers": format_via('(skip_layers "In1.Cu")'),
    "via stacked": format_via(kind="stacked"),
    "front_post_machining laser": format_via("(front_post_machining laser (size 1))"),
    "pad hexagon": format_pad("", "smd hexagon"),
    "pad embedded": format_pad("", "embedded rect"),
    "gr_hole": format_pad("(primitives (gr_hole (center 0 0)))", "smd custom"),
    "rotation": format_pad('(padstack (mode custom) (layer "B.Cu" (shape rect) (size 1 1) (rotation 45)))'),
    "void": format_zone("F.Cu", attributes=f"(void {PLANE})"),
}


@pytest.mark.parametrize("keyword", UNSUPPORTED)
def test_unknown_construct_that_affects_copper_is_rejected(read_board, keyword):
    with pytest.raises(InputError, match=rf"board.kicad_pcb, line 4: `{keyword}` is not supported.*Export Gerber X2"):
        read_board("", UNSUPPORTED[keyword])


def test_unknown_constructs_that_cannot_affect_copper_are_ignored(read_board):
    def read_example(attribute, footprint_items, *items):
        pad = f"(pad 1 smd rect (at 0 0) (size 1 1) (layers F.Cu) {attribute})"
        return read_board(format_via(attribute), format_footprint(pad, footprint_items), *items)

    board = read_example(
        '(custom_property "lot" "12") (new_feature no)',
        '(units (unit (name "A") (pins "1" "2"))) (new_flag yes) (fp_ellipse (center 0 0) (layer F.Fab))',
        '(variants (variant (name "flight"))) (new_setting 1 2) (point (at 1 -1) (layer F.Cu))',
        "(barcode (at 1 -1) (layer F.SilkS)) (drill_chart (at 0 0) (layer Dwgs.User) (span (layers F.Cu B.Cu)))",
        "(generated (type tuning_pattern) (layer F.Cu) (base_line (pts (xy 0 0) (xy 1 1))))",
    )
    assert not board.notes and (draw_layers(board) == draw_layers(read_example("", ""))).all()


def test_format_newer_than_any_known_gets_a_warning(read_board):
    assert "20990101, is newer" in read_board(version=20990101).notes[0]
