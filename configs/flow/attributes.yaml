# FlowGAE with link attributes and zones. Add --data.source.
model: FlowGAE
data:
  zeros: drop
  scale: log
  attributes: true
