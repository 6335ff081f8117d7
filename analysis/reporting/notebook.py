"""A distribution as Jupyter shows it: the verdict, a few rows and the plot."""

import base64
import io
from html import escape

import numpy as np

from ..gluing.distribution import Distribution


def as_html(result: Distribution) -> str:
    from ..result import Analysis
    from .plots.distributions import overlay  # only now, as matplotlib is slow to load

    parts = [f"<p><b>{escape(result.verdict)}</b></p>"]
    parts += [f"<p>Warning: {escape(text)}</p>" for text in result.warnings]
    if not len(result.work):
        return "".join(parts)
    usable = result.trusted | result.provisional
    rows = np.flatnonzero(usable if usable.any() else result.count)
    title = "log10 P" + " (provisional)" * result.from_search
    parts.append(f"<table><tr><th>W</th><th>{title}</th><th>error</th><th>samples</th></tr>")
    for row in np.unique(rows[np.linspace(0, len(rows) - 1, 7).astype(int)]):
        cells = (
            f"{result.work[row]:.5g}",
            f"{result.log10_p[row]:.3f}",
            f"{result.log10_p_err[row]:.3f}",
            result.count[row],
        )
        parts.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>")
    overlay(Analysis(result)).savefig(image := io.BytesIO(), format="png", dpi=110)
    data = base64.b64encode(image.getvalue()).decode()
    return (
        "".join(parts) + f'</table><img alt="the distribution" src="data:image/png;base64,{data}">'
    )


Distribution._repr_html_ = as_html
