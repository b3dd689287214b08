# One GPU. Conservation, validation and calibration stay in full precision.
trainer:
  accelerator: gpu
  devices: 1
  precision: bf16-mixed
data:
  patch_links: 250000
