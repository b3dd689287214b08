"""How a fitted field stands in a checkpoint, and how that of format 2 becomes today's."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from confload.roadfield.sites import Sites

# Format 2 stacked all splits in five tensors. Each of today's parameters → where it lay there.
_FORMAT_2: dict[str, tuple[str, Any]] = {
    "linear.log_relevance": ("relevance", (0, 0)),
    "linear.log_scale": ("reach", (0, 0, 0)),
    "matern.log_relevance": ("relevance", (1, 0)),
    "matern.log_scale": ("reach", (1, 0, 0)),
    "matern.log_variance": ("smooth", (0, 0)),
    "partition.log_variance": ("local", slice(-2)),
    "spatial.log_variance": ("local", -2),
    "spatial.log_length": ("reach", (2, 0, 0)),
    "noise.log_variance": ("local", -1),
    "amplitude.weight": ("amplitude", slice(None)),
}
_STACKED = ("relevance", "reach", "smooth", "local", "amplitude")


def model_shape(sites: Sites, seeds: list[int]) -> dict[str, Any]:
    """Return what is needed to rebuild the weights, and to recognise their features."""
    names = list(sites.features.names)
    sizes = {"link_features": len(names), "links": len(sites.of_link)}
    return {**sizes, "seeds": seeds, "feature_names": names}


def has_features(sites: Sites, shape: Mapping[str, Any]) -> bool:
    """Whether a field of this shape was fitted on the features that the sites have."""
    if (names := shape.get("feature_names")) is None:  # Format 2 has only their number.
        return bool(shape["link_features"] == len(sites.features.names))
    return tuple(names) == sites.features.names


def unstack(stacked: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return format 2's tensors as views, named by split and parameter, in today's order."""
    return {
        f"{split}.{name}": stacked[former][split][index]
        for split in range(len(stacked["local"]))
        for name, (former, index) in _FORMAT_2.items()
    }


def migrate(checkpoint: dict[str, Any]) -> None:
    """Bring the weights and Adam's moments of format 2 up to date, in place."""
    weights = checkpoint["state_dict"]
    if "net.relevance" not in weights:
        return
    stacked = {name: weights.pop(f"net.{name}") for name in _STACKED}
    weights.update({f"net.{name}": value for name, value in unstack(stacked).items()})
    for optimizer in checkpoint.get("optimizer_states", ()):
        if not (old := dict(zip(_STACKED, optimizer["state"].values(), strict=False))):
            continue
        means, squares = (
            unstack({name: state[moment] for name, state in old.items()}).values()
            for moment in ("exp_avg", "exp_avg_sq")
        )
        step = old["local"]["step"]
        optimizer["state"] = {
            i: {"step": step.clone(), "exp_avg": mean.clone(), "exp_avg_sq": square.clone()}
            for i, (mean, square) in enumerate(zip(means, squares, strict=True))
        }
        optimizer["param_groups"][0]["params"] = list(optimizer["state"])
