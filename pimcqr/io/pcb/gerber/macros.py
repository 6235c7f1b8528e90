"""Aperture macros: shapes built from primitives, with arithmetic on their parameters."""

import ast
import math
import operator
import re
from collections.abc import Callable

import numpy as np
import shapely
from shapely import Geometry, Polygon

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.text import bounded

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_MOST_STATEMENTS, _LONGEST_EXPRESSION = 2_000, 300


def macro_shape(statements: list[str], parameters: list[float], unit: float) -> Geometry:
    """In mm, where the file's lengths are in `unit` mm."""
    if len(statements) > _MOST_STATEMENTS:
        raise ValueError(f"its macro is past the limit of {_MOST_STATEMENTS:,} primitives")
    variables = dict(enumerate(parameters, 1))
    shape = Polygon()
    for statement in statements:
        if assignment := re.fullmatch(r"\$(\d+)=(.*)", statement):
            variables[int(assignment[1])] = _value(assignment[2], variables)
            continue
        code, *values = (_value(word, variables) for word in statement.split(",") if word)
        if code in (6, 7):  # these have no exposure
            values.insert(0, 1)
        exposure, *values = values
        piece = _primitive(code, values, unit)
        shape = shape.union(piece) if exposure else shape.difference(piece)
    return shape


def regular_polygon(diameter: float, corners: float) -> Polygon:
    """With a corner on the x axis."""
    if not 3 <= corners <= 100:
        raise ValueError(f"a polygon cannot have {corners:g} corners")
    angles = np.linspace(0, 2 * math.pi, int(corners), endpoint=False)
    return geometry.enclosed(diameter / 2 * np.column_stack([np.cos(angles), np.sin(angles)]))


def _primitive(code: float, values: list[float], unit: float) -> Geometry:
    values = [*values, 0, 0]  # a last angle may be left out
    lengths = [unit * value for value in values]
    if code == 1:
        diameter, x, y = lengths[:3]
        return geometry.moved(geometry.disc(diameter, (x, y)), values[3])
    if code in (2, 20):
        width, x0, y0, x1, y1, _ = lengths[:6]
        return geometry.moved(shapely.LineString([(x0, y0), (x1, y1)]).buffer(width / 2, cap_style="flat"), values[5])
    if code in (21, 22):
        width, height, x, y, _ = lengths[:5]
        centre = (x, y) if code == 21 else (x + width / 2, y + height / 2)
        return geometry.moved(geometry.moved(geometry.rectangle(width, height), 0, centre), values[4])
    if code == 4:
        end = 2 * int(values[0]) + 3
        if not 3 <= end < len(values):
            raise ValueError("an outline in its macro has fewer points than it says")
        return geometry.moved(geometry.enclosed(np.reshape(lengths[1:end], (-1, 2))), values[end])
    if code == 5:
        _, x, y, diameter, _ = lengths[:5]
        return geometry.moved(geometry.moved(regular_polygon(diameter, values[0]), 0, (x, y)), values[4])
    if code == 6:  # a target for aligning films
        return Polygon()
    if code == 7:
        x, y, outer, inner, gap, _ = lengths[:6]
        cross = geometry.rectangle(2 * outer, gap).union(geometry.rectangle(gap, 2 * outer))
        relief = geometry.disc(outer).difference(geometry.disc(inner)).difference(cross)
        return geometry.moved(geometry.moved(relief, 0, (x, y)), values[5])
    raise ValueError(f"its macro has the unknown primitive {code:g}")


def _value(expression: str, variables: dict[int, float]) -> float:
    def number(token: re.Match[str]) -> str:
        return f"({variables.get(int(token[1]), 0.0) if token[1] else float(token[0])!r})"

    if len(expression) > _LONGEST_EXPRESSION:
        raise ValueError(f"its macro is past the limit of {_LONGEST_EXPRESSION} characters in an expression")
    python = re.sub(r"\$(\d+)|[\d.]+(?:e[-+]?\d+)?", number, expression.lower().replace("x", "*"))
    try:
        return bounded(_evaluated(ast.parse(python, mode="eval").body))
    except (SyntaxError, ZeroDivisionError, KeyError):
        raise ValueError(f"`{expression[:30]}` in its macro has no value") from None


def _evaluated(node: ast.expr) -> float:
    if isinstance(node, ast.Constant) and isinstance(node.value, float):
        return node.value
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS[type(node.op)](_evaluated(node.operand))
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](_evaluated(node.left), _evaluated(node.right))
    raise SyntaxError
