"""One way of showing results: a title over labelled lines, as plain text or as a table in Jupyter."""

import html
from typing import Any

Lines = list[tuple[str, str]]


class Summarised:
    """A value that describes itself through `_summary`."""

    def _summary(self) -> tuple[str, Lines]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, lines = self._summary()
        width = max((len(label) for label, _ in lines), default=0)
        return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in lines)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        title, lines = self._summary()
        left = ' style="text-align:left"'
        rows = "".join(
            f"<tr><th{left}>{html.escape(label)}</th><td{left}>{html.escape(text)}</td></tr>"
            for label, text in lines
        )
        return f"<b>{html.escape(title)}</b><table>{rows}</table>"
