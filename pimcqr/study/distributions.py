"""How a study writes the distribution of a power, a condition or a parameter."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from pimcqr.study.section import Name, NonNegative, Number, Section

PARAMETERS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "gumbel": ("mean", "sd"),
    "uniform": ("low", "high"),
    "constant": ("mean",),
    "choice": ("values",),
}


Family = Literal["normal", "lognormal", "gumbel", "uniform", "constant", "choice"]
Channel = Annotated[str, Field(min_length=1, max_length=300)]  # a heading in the logs


class Distribution(Section):
    """`mean` and `sd` are those before any truncation."""

    distribution: Family | None = None
    mean: Number | None = None
    sd: NonNegative | None = None
    low: Number | None = None
    high: Number | None = None
    values: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    weights: tuple[NonNegative, ...] | None = None
    truncate_low: Number | None = None
    truncate_high: Number | None = None

    @property
    def can_be_truncated(self) -> bool:
        """In a table, the cells that another distribution does not use may hold 0."""
        return "sd" in PARAMETERS.get(self.distribution or "", ())

    @property
    def is_truncated(self) -> bool:
        return self.can_be_truncated and (self.truncate_low, self.truncate_high) != (None, None)

    @model_validator(mode="after")
    def _describes_one_distribution(self) -> Self:
        if self.distribution is None:
            return self
        needed = PARAMETERS[self.distribution]
        if absent := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(
                f"a {self.distribution} distribution needs {' and '.join(needed)}; add {' and '.join(absent)}"
            )
        allowed = {"distribution", *needed}
        if self.distribution == "choice":
            allowed.add("weights")
        if self.can_be_truncated:
            allowed |= {"truncate_low", "truncate_high"}
        # A zero is how spreadsheets fill an unused cell; any other number was meant to count.
        if unused := [key for key in Distribution.model_fields if key not in allowed and getattr(self, key)]:
            raise ValueError(
                f"a {self.distribution} distribution does not use {' or '.join(unused)}; "
                "leave that empty, or change the distribution"
            )
        if self.distribution == "uniform" and (self.low or 0) > (self.high or 0):
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}); swap them")
        if self.distribution == "lognormal" and (self.mean or 0) <= 0:
            raise ValueError(
                "a lognormal distribution needs a mean above 0; give the mean of the value, not of its logarithm"
            )
        if self.weights is not None and (len(self.weights) != len(self.values or ()) or not sum(self.weights)):
            raise ValueError("give one weight for each of the values, and at least one above 0")
        return self


class ConditionalDistribution(Distribution):
    """The distribution of a parameter in the samples in which each choice named in `when` has that value."""

    distribution: Family
    when: Annotated[dict[Name, Number], Field(min_length=1)]

    @model_serializer(mode="wrap")
    def _serialize_when_first(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {"when": self.when} | dump(self)


class Variable(Distribution):
    """A condition or a parameter. One that names a temperature stays in the study's unit.

    With `conditional`, its own keys give the nominal value, and the distribution where no entry applies.
    """

    distribution: Family
    channel: Channel | None = None
    conditional: tuple[ConditionalDistribution, ...] | None = None

    @model_validator(mode="after")
    def _check_conditional_families(self) -> Self:
        if self.conditional and (self.distribution == "constant" or (self.can_be_truncated and not self.sd)):
            raise ValueError("a constant cannot have `conditional` distributions; remove them, or give it an sd")
        if any(set(entry.values or ()) != set(self.values or ()) for entry in self.conditional or ()):
            raise ValueError(
                "each `conditional` entry of a choice must be a choice among the same `values`, and that of any other "
                "distribution must not be a choice"
            )
        return self
