# DiGAE on Anaheim as in Luo and Colombo (2025): 413 nodes and 858 links.
model:
  class_path: DiGAE
  init_args:
    conv: GraphConv
data:
  source: Anaheim
  zeros: drop
  scale: log
  attributes: false
  routes: false
  delta: mean
calibration:
  method: cqr
  passes: 1000
