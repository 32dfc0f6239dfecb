"""The figures that have a target, as an SVG chart. Each bar is scaled to its target."""

import re
from html import escape

from bench.harness import Figure

_LEFT, _UNIT, _ROW = 400, 200, 20
_LEGEND = "A bar is a cost. It crosses this line if it misses its target."


def draw(figures: list[tuple[str, Figure]]) -> str:
    rows = [(where, one) for where, one in figures if one.cost is not None]
    width, height = _LEFT + 2 * _UNIT + 50, (len(rows) + 2) * _ROW
    parts = [f'<rect width="{width}" height="{height}" fill="white"/>']
    for number, (where, one) in enumerate(rows, 1):
        y, cost = number * _ROW + 8, one.cost or 0
        name = escape(re.sub(r" \(.*?\)", "", f"{one.name}, {where}"))
        colour, length = "#1a7f37" if cost <= 1 else "#cf222e", min(cost, 1.7) * _UNIT
        label = f"{one.median:.2f}, target {one.target:g}"
        parts += [
            f'<text x="{_LEFT - 8}" y="{y + 11}" text-anchor="end">{name}</text>',
            f'<rect x="{_LEFT}" y="{y}" width="{length:.0f}" height="14" fill="{colour}"/>',
            f'<text x="{_LEFT + max(length, _UNIT) + 6:.0f}" y="{y + 11}">{label}</text>',
        ]
    parts += [
        f'<path d="M{_LEFT + _UNIT} 22V{height - 12}" stroke="black"/>',
        f'<text x="{_LEFT + _UNIT}" y="16" text-anchor="middle">{_LEGEND}</text>',
    ]
    head = f'width="{width}" height="{height}" font-family="sans-serif" font-size="11"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {head}>', *parts, "</svg>\n"])
