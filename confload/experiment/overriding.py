"""Say which options lose to a config file that comes after them on the command line."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jsonargparse import Namespace

log = logging.getLogger(__name__)

_CONFIG = ("--config", "-c")


class _Given(NamedTuple):
    """An option, and the arguments that make it up."""

    flag: str
    words: list[str]


def warn_of_overridden(args: Sequence[str], parse: Callable[[list[str]], Namespace]) -> None:
    """Warn of each option whose value a later config changes, unless it is given again."""
    options = [given for given in _options(args) if not _prints(given.flag)]

    def after(count: int) -> Namespace:
        return parse([word for given in options[:count] for word in given.words])

    configs = [i for i, given in enumerate(options) if given.flag in _CONFIG]
    last = {given.flag: i for i, given in enumerate(options) if given.flag not in _CONFIG}
    earlier = {flag: i for flag, i in last.items() if configs and i < configs[-1]}
    if not earlier:
        return
    final, lost = after(configs[-1] + 1), []
    reached = {flag: min(config for config in configs if config > i) for flag, i in earlier.items()}
    before = {config: after(config) for config in set(reached.values())}
    for flag, i in earlier.items():
        value = _value(final, flag)
        if value != _value(before[reached[flag]], flag):
            lost.append(f"{' '.join(options[i].words)} (now {'unset' if value is None else value})")
    if lost:
        log.warning(
            "--config overrides the options before it, so these are lost: %s. Put them after it.",
            ", ".join(lost),
        )


def _options(args: Sequence[str]) -> list[_Given]:
    options: list[_Given] = []
    for arg in args:
        if arg.startswith("--") or arg in ("-c", "-h") or not options:
            options.append(_Given(arg.partition("=")[0], []))
        options[-1].words.append(arg)
    return options


def _prints(flag: str) -> bool:
    return flag in ("-h", "--help") or flag.endswith(".help") or flag.startswith("--print_")


def _value(config: Namespace, flag: str) -> Any:
    """Return an option's value. For a class that is its path, and its arguments lie below it."""
    value: Any = config
    for name in flag.removeprefix("--").removesuffix("+").split("."):
        if isinstance(value, list) and value:  # A nested option is of the latest item.
            value = value[-1]
        if not isinstance(value, Namespace):
            return None
        value = value.get(name, value.get(f"init_args.{name}"))
    classes = value if isinstance(value, list) else [value]
    if classes and all(isinstance(item, Namespace) and "class_path" in item for item in classes):
        return " and ".join(item["class_path"] for item in classes)
    return value.as_dict() if isinstance(value, Namespace) else value
