"""What was estimated and how far to trust it, in plain sentences."""

from confload.conformal import get_method
from confload.report.summary import width_sentence
from confload.results import Estimates

_REASONS_SHOWN = 4


def guarantee(estimates: Estimates) -> str:
    """State which guarantee applies."""
    if not get_method(estimates.method).calibrated:
        return f"The method {estimates.method} is not calibrated, so there is no guarantee."
    level = f"{100 * (1 - estimates.alpha):g}%"
    grouped = len(set(estimates.data.groups)) < len(estimates.data.groups)
    unit = "a new count site (all its links at once)" if grouped else "a new link"
    each = ", within each class" if estimates.classes is not None else ""
    if estimates.folds == 1:
        return (
            f"Guarantee (split conformal): {unit}, chosen as the counted ones were, is inside its "
            f"interval at least {level} of the time{each}."
        )
    return (
        f"Guarantee (cross-conformal, {estimates.folds} folds): {unit}, chosen as the counted ones "
        f"were, is inside its interval about {level} of the time{each}. The proven floor is "
        f"{max(0, 100 * (1 - 2 * estimates.alpha)):g}%, less a term that shrinks as counts are added."
    )


def plain_summary(estimates: Estimates, metrics: dict[str, float]) -> list[str]:
    counted = estimates.data.network.counted
    checked = f"{metrics['test/coverage']:.0%} of {len(estimates.held_out.links):,} counted links"
    sentences = [
        f"From counts on {counted.sum():,} of {len(counted):,} links, every link has an estimate "
        f"and a {100 * (1 - estimates.alpha):g}% interval. {width_sentence(metrics)}",
        guarantee(estimates),
        f"In a test set that was kept apart, {checked} fell inside their intervals."
        if estimates.has_test_set
        else f"Estimated without their own counts, {checked} fell inside their intervals. The same "
        "counts set the widths, so this is close to the target by design; --test-share keeps an "
        "independent test set.",
    ]
    if small := estimates.small_classes:
        names = ", ".join(f"{name} ({size})" for name, size in small.items())
        sentences.append(
            f"These classes have too few counts to be calibrated alone: {names}. They take the "
            "calibration of all classes together, and have no guarantee of their own."
        )
    if estimates.extrapolation:
        reasons = sorted(
            ((int(m.sum()), why) for why, m in estimates.extrapolation.items()), reverse=True
        )
        shown = "; ".join(f"{why}: {size:,}" for size, why in reasons[:_REASONS_SHOWN])
        sentences.append(
            f"{estimates.table['extrapolated'].sum():,} links are marked extrapolated, because they "
            f"are unlike any counted link ({shown}{'; and more' if reasons[_REASONS_SHOWN:] else ''}). "
            "The guarantee does not reach them."
        )
    return sentences
