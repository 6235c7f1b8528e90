"""The largest study accepted. Anything larger is refused before memory is allocated for it."""

GRID_SIDE = 2_048
GRID_NODES = 1_100_000
LAYERED_NODES = 3_000_000  # the grid's × those through the layers: about 5 GB
LAYERS = 99  # of metal and of laminate together
VIAS = 100_000
CORNERS = 50_000  # of an outline or a cut-out
CUTOUTS = 5_000
PADS = 100_000
PAD_CORNERS = 2_000  # of a polygon
COMPONENTS = 2_000
SENSORS = 6_000
MODES = 1_000
CONDITIONS = 200
PARAMETERS = 500
BODIES = 200
LINKS = 2_000
UNIT_FIELD_VALUES = 1_000_000_000  # components × nodes: 4 GB
MODE_FIELD_VALUES = 250_000_000  # modes × nodes: 2 GB
TIMELINE_ROWS = 100_000
SPLIT_ROWS = 1_000_000
SPLIT_VALUES = 250_000_000  # rows × sensors: 2 GB
SAMPLES = 10_000_000_000
YAML_BYTES = 4_000_000
YAML_DEPTH = 20
YAML_VALUES = 500_000  # after aliases are expanded

SECTION_ENTRIES = {"modes": MODES, "conditions": CONDITIONS, "parameters": PARAMETERS}
