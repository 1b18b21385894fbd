"""Write a page's HTML one section at a time, so that memory stays bounded."""

import base64
from collections.abc import Callable
from typing import TextIO

from sciencecodec import __version__

from ...datasets.model import Variable
from ...datasets.progress import progress_bar
from ...datasets.reporting.markup import element, escape

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 1200px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.5em }
section { border-top: 1px solid #ccc; margin-top: 2em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1em 0;
        display: block; overflow-x: auto; overflow-wrap: normal }
th, td { padding: .1em .8em }
th { border-bottom: 1px solid #888 }
tbody tr:nth-child(even) { background: #f5f5f5 }
pre { background: #f0f0f0; padding: .8em; white-space: pre-wrap; user-select: all }
strong { color: #b00020; display: block }
nav a { margin-right: 1em }
figure { margin: 0 }
figcaption, footer { color: #555; font-size: .9em; margin-top: .5em }
img { max-width: 100% }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_page(
    file: TextIO,
    title: str,
    summary: str,
    variables: list[Variable],
    section: Callable[[Variable], str],
    progress: bool | None,
) -> None:
    """Write a page with a summary, and the HTML that `section` gives for each variable."""
    links = " ".join(
        f'<a href="#variable-{number}">{escape(each.path)}</a>'
        for number, each in enumerate(variables)
    )
    file.write(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>{element('h1', title)}\n{summary}\n<nav>{links}</nav>\n"
    )
    with progress_bar("Drawing", progress) as show:
        for number, variable in enumerate(variables):
            content = section(variable) if variable.nbytes else ""
            content = content or element("p", "There are no values to compare.")
            heading = element("h2", variable.path) + element("p", _about(variable))
            file.write(f'<section id="variable-{number}">{heading}\n{content}</section>\n')
            show((number + 1) / len(variables))
    file.write(f"<footer>sciencecodec {__version__}</footer></body></html>\n")


def picture(png: bytes, caption: str) -> str:
    """Return an HTML figure with the PNG embedded in it."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    panels = "A slice before and after, its error, size against error, a histogram and spectra"
    return f'<figure><img alt="{panels}" src="{source}">{element("figcaption", caption)}</figure>'


def _about(variable: Variable) -> str:
    attrs, sizes = variable.attrs, zip(variable.dims, variable.shape, strict=True)
    parts = [
        attrs.get("long_name", attrs.get("standard_name", "")),
        f"in {attrs['units']}" if "units" in attrs else "",
        variable.dtype,
        ", ".join(f"{dim}: {size}" for dim, size in sizes),
    ]
    return " · ".join(filter(None, map(str, parts)))
