"""Hand parsed arguments to the workflows, and print what comes back."""

from argparse import Namespace
from pathlib import Path

from confload.errors import require
from confload.experiment.cli import Experiment
from confload.experiment.training import keep_freed_memory, quiet_lightning
from confload.report.summary import result_text
from confload.workflows.fit import fit
from confload.workflows.predict import predict
from confload.workflows.test import test


def run(options: Namespace, rest: list[str]) -> None:
    keep_freed_memory()
    with quiet_lightning():
        match options.command:
            case "estimate":
                _estimate(options)
            case "fit":
                _fit(rest)
            case "benchmark":
                _benchmark(options, rest)
            case _:
                _apply(options, rest)


def _estimate(options: Namespace) -> None:
    from confload.workflows.estimate import estimate

    result = estimate(**{key: value for key, value in vars(options).items() if key != "command"})
    report = Path(options.out) / "report.html"
    print(f"\n{result.summary}\n\nOpen {report}; the table is intervals.csv beside it.")


def _fit(args: list[str]) -> None:
    experiment = Experiment("fit", args)
    fit(experiment)
    if experiment.trainer.is_global_zero and experiment.folder is not None:
        calibration = experiment.calibration
        print(result_text(calibration.estimates[0], calibration.metrics))
        print(f"\nCheckpoint: {experiment.folder.path / 'best.ckpt'}")


def _apply(options: Namespace, rest: list[str]) -> None:
    """Run ``test`` or ``predict``."""
    chosen = {name: getattr(options, name) for name in ("alpha", "method")}
    rest = [*rest, *(f"--calibration.{k}={v}" for k, v in chosen.items() if v is not None)]
    experiment = Experiment(options.command, [*rest, f"--ckpt_path={options.ckpt_path}"])
    if options.command == "test":
        test(experiment)
    else:
        predict(experiment, options.output)
    if not experiment.trainer.is_global_zero:
        return
    estimates = experiment.calibration.estimates[0]
    if options.command == "test":
        print(result_text(estimates, experiment.calibration.metrics))
    else:
        level = f"{100 * (1 - estimates.alpha):g}%"
        print(f"Wrote {level} intervals ({estimates.method}) to {options.output}")
    if options.figures:
        from confload.report.figures import save_figures  # Matplotlib is slow to import.

        save_figures(estimates, options.figures)


def _benchmark(options: Namespace, rest: list[str]) -> None:
    from confload.workflows.benchmark import benchmark, readable

    require(options.suite or rest, "benchmark needs --suite NAME or --config YAML.")
    results = benchmark(
        options.out, rest, options.suite, options.runs, options.resplits, options.baselines
    )
    print(f"{readable(results)}\n\nWrote {options.out / 'results.csv'}")
