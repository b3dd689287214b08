# Add to any fit, test or benchmark. With WANDB_MODE=offline it needs no account.
# It uploads counts, street names and local paths, unless you add --wandb_metrics_only.
trainer:
  logger:
    class_path: lightning.pytorch.loggers.WandbLogger
    init_args:
      project: confload
