"""What the reports share: a page that runs no script, loads nothing, and prints well."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
@page { margin: 10mm 12mm }
body { font: 13px/1.35 system-ui, sans-serif; color: #1c2733; background: #fff; max-width: 820px; margin: 20px auto;
  padding: 0 14px; print-color-adjust: exact }
h1 { font-size: 1.55em; margin: 0; overflow-wrap: anywhere }
h2 { font-size: 1.05em; margin: 0 0 .2em; border-bottom: 1px solid #8793a0 }
p, ul { margin: .25em 0 } ul { padding-left: 1.2em }
.tiles { display: flex; flex-wrap: wrap; gap: .6em; margin: .7em 0 }
.tiles div { flex: 1 1 12em; border: 1px solid #b9c2cb; border-radius: 4px; padding: .4em .7em }
.tiles b { display: block; font-size: 1.6em; line-height: 1.2 }
.notice { border-left: 4px solid #b4460f; background: #fcf3ec; padding: .3em .7em; margin: .6em 0 }
figure { margin: .6em 0; break-inside: avoid; overflow-x: auto } svg { display: block; width: 100%; min-width: 600px }
.figures { columns: 19em 3; column-gap: 1.6em } section { break-inside: avoid; margin-bottom: .7em }
dl { margin: 0 } dl div { display: flex; justify-content: space-between; gap: .6em; padding: .05em 0 }
dd { margin: 0; font-weight: 600; white-space: nowrap } .limits { margin-top: .7em }
figcaption, footer, .limits ul { font-size: .9em; color: #3f4c59 } footer { overflow-wrap: anywhere }
table { width: 100%; border-collapse: collapse; margin-bottom: .9em } tr { break-inside: avoid }
th, td { padding: .15em .4em; text-align: right; border-bottom: 1px solid #d5dbe1 }
tr > :first-child { text-align: left }
.bar { display: inline-block; width: 5em; height: .7em; background: #e4e9ee } .bar span { display: block; height: 100%;
  background: #8d1b3d } .strip svg { width: revert-layer; min-width: 0 }
@media print { body { font-size: 10px; margin: 0; padding: 0; max-width: none } figure { overflow: visible } }
"""


def page(title: str, under_title: str, *parts: str) -> str:
    """The title is text. All else, here and below, is HTML."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><header><h1>{escape(title)}</h1>{under_title}</header>{''.join(parts)}</body></html>\n"
    )


def tiles(figures: Iterable[tuple[str, str, str]]) -> str:
    """Each is a label, a value and a detail."""
    boxes = "".join(f"<div>{label}<b>{value}</b>{detail}</div>" for label, value, detail in figures)
    return f'<div class="tiles">{boxes}</div>' if boxes else ""


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    return f"<table><thead><tr><th>{'</th><th>'.join(headings)}</th></tr></thead><tbody>{body}</tbody></table>"
