# GAE on Chicago-Sketch as in Luo and Colombo (2025): 541 nodes and 2,150 links.
model:
  class_path: GAE
  init_args:
    conv: GraphConv
data:
  source: Chicago-Sketch
  zeros: drop
  drop_zones: true
  scale: log
  attributes: false
  routes: false
  delta: mean
calibration:
  method: cqr
  passes: 1000
