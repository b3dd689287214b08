# Add to any fit, test or benchmark. With WANDB_MODE=offline it needs no account.
trainer:
  logger:
    class_path: lightning.pytorch.loggers.WandbLogger
    init_args:
      project: confload
