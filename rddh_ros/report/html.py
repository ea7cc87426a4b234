"""HTML in which text stays text: whatever is not `Markup` already is escaped."""

import base64
import html
from collections.abc import Iterable, Sequence

_EMPTY = ("br", "img", "input", "meta")


class Markup(str):
    """HTML that this module has built."""


def tag(name: str, /, *children: object, **attributes: str) -> Markup:
    """Return an element. Write the attributes `class` and `for` with a trailing underscore."""
    given = "".join(
        f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items()
    )
    inner = "".join(
        child if isinstance(child, Markup) else html.escape(str(child)) for child in children
    )
    return Markup(f"<{name}{given}>" if name in _EMPTY else f"<{name}{given}>{inner}</{name}>\n")


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """Return a table that scrolls by itself on a narrow screen. An empty head is left out."""
    top = [tag("tr", *(tag("th", cell) for cell in head))] if head else []
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", *top, *body), class_="scroll")


def image(png: bytes, description: str) -> Markup:
    """Return a picture that is embedded in the page."""
    return tag(
        "img", src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=description
    )
