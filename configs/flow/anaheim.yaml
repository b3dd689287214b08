# FlowGAE on the paper's links and inputs for Anaheim: topology, coordinates, training loads.
model: FlowGAE
data:
  source: Anaheim
  zeros: drop
  scale: log
  attributes: false
