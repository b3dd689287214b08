"""The ``confload`` command. Nothing heavy is imported until a subcommand needs it."""

import gc
import importlib
import io
import logging
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType

from confload.cli.parser import FORWARDING, build_parser, with_device_in_place
from confload.errors import InputError, LostProcessError
from confload.standby import Standby, wait_for_release

log = logging.getLogger("confload")

_YOUNG_OBJECTS = 500_000  # Between collections. More libraries are imported as they are needed.
_WITHOUT_LIGHTNING = ("check", "estimate", "selftest")  # Each has a module of its own.
_RESUME = {
    "fit": " If the run's folder has a last.ckpt, confload fit --ckpt_path resumes from it.",
    "benchmark": " Finished runs are kept: repeat the command to resume.",
}


def main(args: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 2 for bad input or usage."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every console can show ± or a street name.
    parser = build_parser()
    is_the_program = args is None  # Only then is a copy of this process the same command.
    args = sys.argv[1:] if args is None else args
    options, rest = parser.parse_known_args(args)
    if rest and options.command not in FORWARDING:
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    if options.command == "predict":
        rest = with_device_in_place(args, rest, options.device)
    handlers = _show_messages()
    standby = Standby()
    if is_the_program and options.command == "fit":
        standby = options.standby = Standby(rest)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            command = _load(options.command)
            wait_for_release()
            return command.run(options, rest) or 0
    except InputError as error:
        print(f"confload: error: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(
            f"confload: error: {error}. Check the path, its permissions and the disk.",
            file=sys.stderr,
        )
        return 2
    except LostProcessError as error:
        print(f"confload: error: {error}{_RESUME.get(options.command, '')}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"confload: interrupted.{_RESUME.get(options.command, '')}", file=sys.stderr)
        return 130
    finally:
        standby.dismiss()
        for handler in handlers:
            log.removeHandler(handler)


def _load(command: str) -> ModuleType:
    """Import the libraries, and keep the garbage collector from walking them again and again."""
    name = f"confload.cli.{command if command in _WITHOUT_LIGHTNING else 'commands'}"
    if name not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(name)
        finally:
            gc.freeze()
            gc.set_threshold(_YOUNG_OBJECTS)
            gc.enable()
    return sys.modules[name]


class _Once(logging.Filter):
    """Lets each message through once, on the first rank."""

    def __init__(self, lowest: int, highest: int) -> None:
        super().__init__()
        self.levels, self.seen = range(lowest, highest + 1), set[str]()

    def filter(self, record: logging.LogRecord) -> bool:
        ranks = sys.modules.get("confload.ranks")  # Without it, this process works alone.
        is_first = getattr(ranks, "is_first_rank", lambda: True)()
        message = record.getMessage()
        if record.levelno not in self.levels or message in self.seen or not is_first:
            return False
        self.seen.add(message)
        return True


def _show_messages() -> list[logging.Handler]:
    """Send what was understood to standard output, and notices to standard error."""
    plain, notices = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    plain.addFilter(_Once(logging.INFO, logging.INFO))
    notices.addFilter(_Once(logging.WARNING, logging.CRITICAL))
    notices.setFormatter(logging.Formatter("Note: %(message)s"))
    log.setLevel(logging.INFO)
    for handler in (plain, notices):
        log.addHandler(handler)
    return [plain, notices]
