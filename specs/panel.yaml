# A simulated panel. The true effect is 1.5 exp(-2.3 dist) out to 0.75, and zero beyond.
title: Rings in a panel
data: {simulate: rings, panel: true, n: 5000, seed: 1}
design:
  post: post
  unit: id                    # with a unit, each one's change is the outcome
models:
  rings: y ~ rings(dist, 0.25, 0.5, 0.75, 1.5)
  curve: y ~ curve(dist, 1.5, within=0.75)
  twfe:                       # the two-ring estimate, as a two-way fixed effects regression
    formula: y ~ did((dist <= 0.75) * post) | id + post
    design: {cluster: id}
