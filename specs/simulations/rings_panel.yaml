# didspec simulate specs/simulations/rings_panel.yaml
title: Rings and the effect curve in a panel
data: {simulate: rings, panel: true}
design: {post: post, unit: id}
models:
  right_edge: y ~ rings(dist, 0.75, 1.5, sensitivity=false)
  curve: y ~ curve(dist, 1.5, within=0.75)
  twfe:
    formula: y ~ did((dist <= 0.75) * post) | id + post
    design: {cluster: id}
simulation:
  draws: 1000
  scenarios: [{n: 500}, {n: 4000}]
