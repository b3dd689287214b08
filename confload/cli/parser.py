"""The command line's own arguments. LightningCLI parses --config, --model, --data and --trainer."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from typing import Any

from confload import __version__

FORWARDING = ("fit", "test", "predict", "benchmark")
_METHOD = "cp, cp-erc, cqr, cqr-erc or qr"
_MORE = "It also takes the --config and --trainer options that `confload fit --help` lists."


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "confload",
        description="Estimate the load on every link of a network, with conformal intervals.",
        epilog="Try: confload estimate demo --out results",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"confload {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, **options: Any) -> ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False, **options
        )

    _estimate(
        add("estimate", "From links and counts to intervals and a map.", argument_default=SUPPRESS)
    )
    add("fit", "Train and calibrate a model.", add_help=False)
    test = add("test", "Measure a checkpoint on its test links.", epilog=_MORE)
    predict = add("predict", "Write a checkpoint's intervals for every link.", epilog=_MORE)
    predict.add_argument(
        "--output", type=Path, default=Path("intervals.csv"), help="the CSV to write"
    )
    for command in (test, predict):
        command.add_argument("--ckpt_path", required=True, help="best.ckpt of a finished run")
        command.add_argument("--alpha", type=float, help="the share of misses allowed")
        command.add_argument("--method", help=_METHOD)
        command.add_argument("--figures", type=Path, metavar="DIR", help="also draw the figures")
    _benchmark(add("benchmark", "Repeat a config or a suite over runs and resplits.", epilog=_MORE))
    return parser


def _estimate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "links",
        metavar="NAME|PATH",
        help="a link table, map layer, GMNS or TNTP folder; demo (a synthetic city); or a named "
        "network such as anaheim (for academic research only; cite its source)",
    )
    parser.add_argument(
        "--out", default="results", metavar="DIR", help="the result folder (results)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result there")

    add = parser.add_argument_group("your files").add_argument
    add("--nodes", metavar="FILE", help="a node table with coordinates")
    add("--counts", metavar="FILE", help="a table of counts, joined by link id or node pair")
    add("--load", metavar="COLUMN", help="the counts")
    add("--from", dest="from_column", metavar="COLUMN", help="each link's first node")
    add("--to", dest="to_column", metavar="COLUMN", help="each link's last node")
    add("--id", dest="id_column", metavar="COLUMN", help="the link ids")
    add(
        "--features",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="further columns to learn from",
    )
    add("--zeros", choices=["count", "unknown", "drop"], help="what a load of 0 means (count)")
    add("--undirected", action="store_true", help="every row is a two-way road")
    add("--hourly", action="store_true", help="the counts are hourly, so report GEH")
    add("--crs", help="the coordinate system, such as EPSG:32619")
    add("--encoding", help="the code page of text files, such as cp1250")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")

    add = parser.add_argument_group("the intervals").add_argument
    add("--alpha", type=float, help="the share of misses allowed (0.05)")
    add("--group", metavar="COLUMN", help="equal on links that share a count, such as a station id")
    add(
        "--by",
        metavar="COLUMN",
        help="calibrate per class: a column, load, community or centrality",
    )
    add(
        "--folds",
        type=int,
        metavar="K",
        help="cross-conformal folds (5 below 2,000 counts, else 1)",
    )
    add("--test-share", type=float, metavar="SHARE", help="counts kept apart as a test (0)")
    add("--method", help=f"{_METHOD} (cqr)")
    add("--scale", choices=["auto", "log", "log1p", "none"], help="the model's scale (auto)")
    add("--steps", type=int, metavar="N", help="the length of training")
    add("--seed", type=int, metavar="N", help="seeds the split and the model (0)")


def _benchmark(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--suite", help="table1, table2, table3, headline, scarce, noise or ablation")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the result folder; reuse it to resume",
    )
    add("--runs", type=int, default=10, help="splits and initialisations (10)")
    add("--resplits", type=int, default=100, help="calibration/test draws per run (100)")
    add("--baselines", action="store_true", help="add no model and boosted trees")
