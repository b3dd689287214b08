# FlowGAE on the paper's links and inputs for Chicago-Sketch: topology, coordinates, training loads.
model: FlowGAE
data:
  source: Chicago-Sketch
  zeros: drop
  drop_zones: true
  scale: log
  attributes: false
