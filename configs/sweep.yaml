# A hyperparameter search with W&B, which needs an account:
#   wandb login
#   wandb sweep configs/sweep.yaml     prints the sweep's ENTITY/confload/ID
#   wandb agent ENTITY/confload/ID     on each machine, where `confload` is on the PATH
# It selects on validation links, and on a seed that the benchmarks do not use. Its runs send
# metrics alone, beside the values below.
project: confload
program: confload
run_cap: 40
method: bayes
metric:
  name: val/loss
  goal: minimize
command:
  - confload
  - fit
  - --config=configs/paper/anaheim_digae.yaml
  - --config=configs/wandb.yaml
  - --wandb_metrics_only=true
  - --seed_everything=1000
  - ${args}
parameters:
  model.conv:
    values: [GraphConv, SAGEConv, GCNConv, GATConv]
  model.hidden:
    values: [8, 16, 32]
  model.dropout:
    values: [0.1, 0.3, 0.5]
  model.lr:
    distribution: log_uniform_values
    min: 0.001
    max: 0.03
