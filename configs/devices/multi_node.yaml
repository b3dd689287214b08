# Two machines with four GPUs each; adjust both numbers. Start it with one of:
#   torchrun --nnodes 2 --nproc-per-node 4 --rdzv-backend c10d --rdzv-endpoint HOST:29400 \
#       -m confload fit --config configs/devices/multi_node.yaml
#   srun --nodes 2 --ntasks-per-node 4 --gpus-per-node 4 \
#       confload fit --config configs/devices/multi_node.yaml
trainer:
  accelerator: gpu
  devices: 4
  num_nodes: 2
  strategy: ddp
  precision: bf16-mixed
data:
  patch_links: 250000
