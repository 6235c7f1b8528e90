"""The keys of a study file. A loaded study is in kelvin and metres, with its tables read in."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import shapely
from pydantic import (
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from pimcqr.errors import InputError, InputWarning
from pimcqr.study import limits
from pimcqr.study.bitmap import Bitmap
from pimcqr.study.distributions import Channel, Distribution, Variable
from pimcqr.study.document import as_document
from pimcqr.study.measures import (
    Amplitude,
    Conductance,
    Conductivity,
    Copper,
    Emissivity,
    FilmCoefficient,
    HeatCapacity,
    Length,
    Limit,
    Position,
    RadiatingArea,
    Resistance,
    Scatter,
    Temperature,
)
from pimcqr.study.section import Diagnostics, Name, NonNegative, Number, Section, Whole
from pimcqr.study.settings import Data, Model, MonteCarlo, Tune
from pimcqr.units import Unit

if TYPE_CHECKING:
    from pandas import DataFrame

GridSide = Annotated[Whole, Field(ge=3, le=limits.GRID_SIDE)]
Ring = Annotated[tuple[tuple[Position, Position], ...], Field(min_length=3, max_length=limits.CORNERS)]
Side = Literal["top", "bottom"]

_ONE_SHEET = ("thickness", "conductivity", "regions")


class Shape(Section):
    """A `circle` of unequal width and height is the ellipse that fills them."""

    shape: Literal["rectangle", "circle", "capsule"]
    x: Position
    y: Position
    width: Length
    height: Length
    angle: Number = 0.0


class Region(Shape):
    name: Name | None = None
    conductivity: Conductivity
    heat_capacity: HeatCapacity | None = None  # by default the board's


class Mount(Shape):
    name: Name | None = None
    temperature: Temperature
    conductance: Conductance
    side: Literal["top", "bottom", "both"] | None = None  # by default both


class Component(Distribution, Shape):
    name: Name
    profile: Literal["uniform", "gaussian"] = "uniform"
    junction_resistance: Resistance | None = None
    heat_capacity: HeatCapacity | None = None
    limit: Limit | None = None
    cold_limit: Limit | None = None
    side: Side | None = None  # by default the top
    channel: Channel | None = None  # of its power

    @property
    def can_fail(self) -> bool:
        return self.limit is not None or self.cold_limit is not None

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.limit is not None and self.cold_limit is not None and self.cold_limit >= self.limit:
            raise ValueError(
                f"cold_limit ({self.cold_limit:g}) is not below limit ({self.limit:g}), so {self.name} would fail at "
                "any temperature; swap them, or correct one"
            )
        return self


class Body(Section):
    """Something at one temperature, such as a lid, a frame or a battery."""

    heat_capacity: HeatCapacity | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_empty(cls, keys: Any) -> Any:
        return {} if keys is None else keys


class Link(Section):
    """Each end is a component, a body, a named temperature or a number."""

    between: tuple[Temperature, Temperature]
    conductance: Conductance | None = None
    radiating_area: RadiatingArea | None = None

    @property
    def coefficient(self) -> float | str:
        return self.conductance or self.radiating_area or 0.0

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if (self.conductance is None) == (self.radiating_area is None):
            raise ValueError("give either `conductance` in W/K or `radiating_area` in m²; for both, write two links")
        return self


class Mode(Section):
    share: NonNegative | None = None  # which a timeline makes needless
    powers: dict[Name, Number] = Field(default_factory=dict)


class Correlation(Section):
    between: Annotated[tuple[Name, ...], Field(min_length=2)]
    coefficient: Annotated[Number, Field(ge=-1, le=1)]


class Sensor(Section):
    name: Name
    x: Position | None = None
    y: Position | None = None
    noise: Scatter = 0.0
    bias_sd: Scatter | None = None
    channel: Channel | None = None
    reads: Name | None = None
    side: Side | None = None  # by default the top

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if self.reads is None and (self.x is None or self.y is None):
            raise ValueError(f"{self.name} needs `x` and `y`, or else `reads` with the name of a component or a body")
        return self


class Sink(Section):
    start: tuple[Position, Position] = Field(alias="from")
    end: tuple[Position, Position] = Field(alias="to")
    temperature: Temperature
    amplitude: Amplitude = 0.0
    conductance: Conductance | None = None
    name: Name | None = None


class Faces(Section):
    h: FilmCoefficient
    ambient: Temperature


class Radiation(Section):
    emissivity: Emissivity
    temperature: Temperature


class Layer(Section):
    """With `copper` it is a metal layer, which has laminate in its gaps."""

    name: Name
    thickness: Length
    conductivity: Conductivity
    through_conductivity: Conductivity | None = None
    heat_capacity: HeatCapacity | None = None
    copper: Copper | None = None
    _bitmap: Bitmap | None = PrivateAttr(None)

    @property
    def is_metal(self) -> bool:
        return self.copper is not None

    @property
    def bitmap(self) -> Bitmap | None:
        """What the file that `copper` names held when the study was loaded."""
        return self._bitmap

    def with_bitmap(self, bitmap: Bitmap) -> Self:
        layer = self.model_copy()
        layer._bitmap = bitmap
        return layer


class Via(Section):
    """Its plating lines the inside of the drilled hole."""

    x: Position
    y: Position
    drill: Length
    plating: Length = 25e-6
    start: Name | None = Field(default=None, alias="from")
    end: Name | None = Field(default=None, alias="to")
    fill: Conductivity | None = None


class Pad(Section):
    """Copper that a component is soldered to, on that component's side. Pad 2 of Q1 is named `Q1.2`.

    A polygon's `outline` lists x and y of each corner, as fractions of `width` and `height` from the lower left.
    """

    name: Name
    shape: Literal["rectangle", "circle", "capsule", "polygon"]
    x: Position
    y: Position
    width: Length
    height: Length
    angle: Number = 0.0
    corner_radius: Annotated[Position, Field(ge=0)] | None = None
    carries_heat: bool = True
    outline: Annotated[tuple[Number, ...], Field(max_length=2 * limits.PAD_CORNERS)] | None = None

    @property
    def component_name(self) -> str:
        return self.name.rpartition(".")[0]

    @model_validator(mode="after")
    def _validate_geometry(self) -> Self:
        if not self.component_name:
            raise ValueError(f"the name {self.name} has no component; write it as component.number, such as Q1.2")
        if (self.shape == "polygon") != bool(self.outline):
            raise ValueError("the shape `polygon` needs an `outline`, and no other shape has one; correct either")
        if self.corner_radius and (self.shape != "rectangle" or 2 * self.corner_radius > min(self.width, self.height)):
            raise ValueError("`corner_radius` needs the shape `rectangle`, and is at most half its shorter side")
        if corners := self.outline:
            is_ring = len(corners) >= 6 and len(corners) % 2 == 0 and 0 <= min(corners) <= max(corners) <= 1
            if not is_ring or not shapely.Polygon(zip(corners[::2], corners[1::2], strict=True)).is_valid:
                raise ValueError(
                    "`outline` must be x|y|x|y… of three or more corners, once around with no crossing, as fractions "
                    "from 0 to 1 of `width` and `height`"
                )
        return self


class Board(Section):
    """With `layers`, its `thickness` is theirs together, and its `conductivity` means nothing."""

    size: tuple[Length, Length]
    grid: tuple[GridSide, GridSide] = (200, 200)
    conductivity: Conductivity = 1.0
    sinks: tuple[Sink, ...] = ()
    thickness: Length | None = None
    heat_capacity: HeatCapacity | None = None
    faces: Faces | None = None
    regions: tuple[Region, ...] = ()
    mounts: tuple[Mount, ...] = ()
    radiation: Radiation | None = None
    layers: tuple[Layer, ...] = Field(default=(), max_length=limits.LAYERS)
    vias: tuple[Via, ...] = Field(default=(), max_length=limits.VIAS)
    pads: tuple[Pad, ...] = Field(default=(), max_length=limits.PADS)
    outline: Ring | None = None
    cutouts: tuple[Ring, ...] = Field(default=(), max_length=limits.CUTOUTS)

    @property
    def is_shaped(self) -> bool:
        """Whether any of its box may be off the board."""
        return bool(self.outline or self.cutouts)

    @property
    def has_heat_capacity(self) -> bool:
        """Whether it can be followed in time."""
        return self.heat_capacity is not None or any(layer.heat_capacity is not None for layer in self.layers)

    @property
    def metal_layers(self) -> list[Layer]:
        return [layer for layer in self.layers if layer.is_metal]

    @model_validator(mode="before")
    @classmethod
    def _is_a_sheet_or_layers(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("layers") and (both := [key for key in _ONE_SHEET if keys.get(key)]):
            raise ValueError(f"`layers` takes the place of `{both[0]}`. Remove it, and describe each layer")
        return keys

    def model_post_init(self, context: Any) -> None:
        if self.layers:
            self.__dict__["thickness"] = sum(layer.thickness for layer in self.layers)

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = [key for key in ("layers", "vias", "pads", "cutouts") if not getattr(self, key)]
        if self.layers:
            unused += _ONE_SHEET
        return {key: value for key, value in dump(self).items() if key not in unused}


def _as_number(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


class Study(Section):
    """A board, its components and sensors, and what to compute.

    Make one, or a changed copy of one, with `load_study`. Its attributes are the keys of the study file, with the
    tables read in. They cannot be changed, and are in kelvin and metres whatever `unit` is. Only a condition or a
    parameter that stands for a temperature stays in `unit`.

    Attributes:
        name: What reports call it.
        seed: The number from which every random draw derives.
        unit: The scale, `K`, `C` or `F`, in which its author writes temperatures and reads results.
        conditions: By name, the distribution of each quantity that changes from one steady state to the next.
        parameters: By name, the distribution of each quantity that is fixed but not known exactly.
        board: Its size, outline and grid, its conductivity or its layers, and the ways in which it loses heat.
        components: Each part that gives off heat, with its power's distribution and its limits in K.
        bodies: By name, each thing off the board that is at one temperature, such as a lid.
        links: The conductances and radiation between components, bodies and given temperatures.
        sensors: Each sensor's place or what it reads, and its noise in K.
        modes: By name, each mode's share of the time and its mean powers.
        timeline: One cycle that repeats. Each row has a `time` in seconds, and a mode, mean powers or conditions.
        correlations: Which powers, conditions or parameters vary together.
        correlated_with: The test's log, if `correlate` wrote this study.
        system: The blocks that say which components must work, or None for all in series.
        data: How much to simulate for training, or which measurements to train on.
        model: The kind of model and how it is trained.
        monte_carlo: How failures are counted. The key `lambda` is its attribute `band`.
        tune: What `tune` searches.
    """

    name: Name
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    unit: Unit = "K"
    conditions: dict[Name, Variable] = Field(default_factory=dict)
    parameters: dict[Name, Variable] = Field(default_factory=dict)
    board: Board
    components: tuple[Component, ...]
    bodies: dict[Name, Body] = Field(default_factory=dict, max_length=limits.BODIES)
    links: tuple[Link, ...] = Field(default=(), max_length=limits.LINKS)
    sensors: tuple[Sensor, ...] = ()
    modes: dict[Name, Mode] = Field(default_factory=dict)
    timeline: tuple[dict[Name, Number | Name], ...] = Field(default=(), max_length=limits.TIMELINE_ROWS)
    correlations: tuple[Correlation, ...] = ()
    correlated_with: Name | None = None
    system: dict[str, Any] | None = None
    data: Data = Field(default_factory=Data)
    model: Model = Field(default_factory=Model)
    monte_carlo: MonteCarlo = Field(default_factory=MonteCarlo)
    tune: Tune = Field(default_factory=Tune)
    _diagnostics: Diagnostics = PrivateAttr(Diagnostics())

    def __init__(self, /, **keys: Any) -> None:
        warnings.warn(
            "Study(...) takes every temperature as kelvin, whatever `unit` is, and skips most checks. "
            "Give the keys to `load_study` as a dictionary.",
            InputWarning,
            stacklevel=2,
        )
        super().__init__(**keys)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # or `model_validate` would call it too

    @field_validator("timeline", mode="before")
    @classmethod
    def _only_a_mode_is_text(cls, rows: Any) -> Any:
        """A mode may be called 1, and YAML takes 1e3 for text. An empty cell is left out."""
        if not isinstance(rows, list | tuple) or not all(isinstance(row, dict) for row in rows):
            return rows
        return [
            {str(k): str(v) if k == "mode" else _as_number(v) for k, v in row.items() if v is not None} for row in rows
        ]

    def to_dict(self) -> dict[str, Any]:
        """The study as plain values, to change and give back to `load_study`.

        Returns:
            What its file would hold, in the study's own `unit`, with the tables as lists of rows.
        """
        return as_document(self)

    def to_pandas(self, table: Literal["components", "sensors"] = "components") -> "DataFrame":
        """One of the study's tables. `load_study` takes it back under the same key.

        Args:
            table: `components` or `sensors`.

        Returns:
            The table by name, as a file would hold it: lengths in metres, and temperatures in the study's `unit`.

        Raises:
            InputError: There is no such table.
        """
        import pandas as pd

        if table not in ("components", "sensors"):
            raise InputError(f"table: is {table!r}, but must be components or sensors.")
        return pd.DataFrame(self.to_dict()[table] or {"name": [], "x": [], "y": []}).set_index("name")

    def __repr__(self) -> str:
        (width, height), parts, sensors = self.board.size, len(self.components), len(self.sensors)
        return f"<Study {self.name!r}: {width:g} × {height:g} m, {parts:,} components, {sensors:,} sensors>"

    __str__ = __repr__

    @property
    def _input_channels(self) -> dict[str, str | None]:
        """Each component's and then each condition's."""
        parts = {part.name: part.channel for part in self.components}
        return parts | {name: given.channel for name, given in self.conditions.items()}

    @property
    def variables(self) -> dict[str, Variable]:
        """The conditions and then the parameters. Arrays of their *values* are in this order."""
        return self.conditions | self.parameters

    @property
    def limited(self) -> tuple[Component, ...]:
        """The components that can fail."""
        return tuple(component for component in self.components if component.can_fail)

    @property
    def limited_indices(self) -> list[int]:
        """Where those components are among them all."""
        return [index for index, component in enumerate(self.components) if component.can_fail]

    @property
    def trains(self) -> str | None:
        """The kind of model that a run trains, or None if there are no sensors or there is a timeline."""
        return self.model.kind if self.sensors and not self.timeline else None

    @property
    def has_cold_limits(self) -> bool:
        """Whether any component can fail by being too cold."""
        return any(component.cold_limit is not None for component in self.components)

    @property
    def bands(self) -> list[float]:
        """λ for each component that can fail."""
        band = self.monte_carlo.band
        return [band[component.name] if isinstance(band, dict) else band for component in self.limited]
