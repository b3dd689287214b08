"""Hand parsed arguments to the workflows, and print what comes back."""

from argparse import Namespace
from pathlib import Path

from confload.errors import require
from confload.io.atomic import atomic_path, check_writable
from confload.io.intervals import write_csv
from confload.report.summary import result_text
from confload.workflows.experiment import Experiment
from confload.workflows.training import keep_freed_memory, quiet_lightning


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
    trainer, datamodule = experiment.trainer, experiment.datamodule
    # Bad input should stop this process before it starts the other ranks.
    require(
        datamodule.data.roles.shape[0] == 1, "fit makes one run. For more, use confload benchmark."
    )
    check_writable(Path(trainer.default_root_dir))
    trainer.fit(experiment.model, datamodule=datamodule, ckpt_path=experiment.config.ckpt_path)
    if trainer.is_global_zero and experiment.folder is not None:
        calibration = experiment.calibration
        print(result_text(calibration.estimates[0], calibration.metrics))
        print(f"\nCheckpoint: {experiment.folder.path / 'best.ckpt'}")


def _apply(options: Namespace, rest: list[str]) -> None:
    """Run ``test`` or ``predict``."""
    chosen = {name: getattr(options, name) for name in ("alpha", "method")}
    rest = [*rest, *(f"--calibration.{k}={v}" for k, v in chosen.items() if v is not None)]
    experiment = Experiment(options.command, [*rest, f"--ckpt_path={options.ckpt_path}"])
    trainer, calibration = experiment.trainer, experiment.calibration
    if options.command == "test":
        trainer.test(experiment.model, datamodule=experiment.datamodule, verbose=False)
    else:
        require(
            options.output.resolve() not in experiment.input_files,
            f"{options.output} is an input of this run. Give --output another name.",
        )
        trainer.predict(
            experiment.model, datamodule=experiment.datamodule, return_predictions=False
        )
    if not trainer.is_global_zero:
        return
    estimates = calibration.estimates[0]
    if options.command == "test":
        print(result_text(estimates, calibration.metrics))
    else:
        write_csv(estimates.table, options.output)
        level = f"{100 * (1 - estimates.alpha):g}%"
        print(f"Wrote {level} intervals ({estimates.method}) to {options.output}")
    if options.figures:
        from confload.report.figures import all_figures

        for name, figure in all_figures(estimates).items():
            with atomic_path(options.figures / f"{name}.png") as path:
                figure.savefig(path, format="png")


def _benchmark(options: Namespace, rest: list[str]) -> None:
    from confload.workflows.benchmark import benchmark, readable

    require(options.suite or rest, "benchmark needs --suite NAME or --config YAML.")
    results = benchmark(
        options.out, rest, options.suite, options.runs, options.resplits, options.baselines
    )
    print(f"{readable(results)}\n\nWrote {options.out / 'results.csv'}")
