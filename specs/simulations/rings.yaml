# didspec simulate specs/simulations/rings.yaml
# The effect ends at 0.75. A ring that is too narrow leaves affected rows in the reference.
title: Rings and the effect curve
data: {simulate: rings}
design: {post: post}
models:
  right_edge: y ~ rings(dist, 0.75, 1.5, sensitivity=false)
  iid:
    formula: y ~ rings(dist, 0.75, 1.5, sensitivity=false)
    inference: {vcov: iid}
  three_rings: y ~ rings(dist, 0.25, 0.5, 0.75, 1.5, sensitivity=false)
  too_narrow: y ~ rings(dist, 0.4, 1.5, sensitivity=false)
  curve: y ~ curve(dist, 1.5, within=0.75)
  clustered:
    formula: y ~ curve(dist, 1.5, within=0.75)
    design: {cluster: "mod(id, 50)"}
  did: y ~ did((dist <= 0.75) * post) + I(dist <= 0.75) + post
simulation:
  draws: 1000
  scenarios: [{n: 500}, {n: 4000}]
