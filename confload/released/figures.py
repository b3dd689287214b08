"""A released figure that the report now draws itself."""

from matplotlib.figure import Figure

from confload.report.figures import BLUE, GREY, RED, _axes, _sample
from confload.results import Estimates


def counts_against_estimates(estimates: Estimates) -> Figure:
    """Draw each held-out count against its estimate, in the user's units."""
    prediction, lower, upper, target = estimates.data.scale.inverse(_sample(estimates))
    hit = (lower <= target) & (target <= upper)
    figure, axes = _axes(6, 4.8, xlabel="estimate, made without this count", ylabel="count")
    axes.scatter(
        prediction[hit], target[hit], s=10, color=BLUE, alpha=0.6, lw=0, label="inside its interval"
    )
    axes.scatter(prediction[~hit], target[~hit], s=24, color=RED, marker="x", label="outside")
    ends = [min(prediction.min(), target.min()), max(prediction.max(), target.max())]
    axes.plot(ends, ends, color=GREY, lw=1, zorder=0)
    if estimates.data.scale.logarithmic:
        kind = "log" if ends[0] > 0 else "symlog"
        axes.set(xscale=kind, yscale=kind)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,.10g}")
    axes.legend(frameon=False)
    return figure
