"""From arguments, YAML and checkpoints to a model, a data module and a trainer."""
