# Every GPU of one machine. A network above patch_links is shared out in patches.
trainer:
  accelerator: gpu
  devices: -1
  strategy: ddp
  precision: bf16-mixed
data:
  patch_links: 250000
