# didspec simulate specs/simulations/fuzzy.yaml
# The design and sizes of de Chaisemartin, D'Haultfœuille and Guyonvarch (Stata Journal 2019).
title: Fuzzy difference-in-differences
data: {simulate: fuzzy}
design: {group: g, time: t}
inference: {reps: 500}
models:
  average: y ~ fuzzy(d, bounds=true)
  quantiles: y ~ lqte(d, quantiles=[0.25, 0.5, 0.75])
  quantiles_stata: y ~ lqte(d, quantiles=[0.25, 0.5, 0.75], compat=stata)
simulation:
  draws: 1000
  scenarios: [{n: 400}, {n: 800}, {n: 1600}]
