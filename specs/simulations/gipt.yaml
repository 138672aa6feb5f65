# didspec simulate specs/simulations/gipt.yaml
# Cohen and Yang's design. They use bw 0.85 for n = 300 and 0.75 for n = 600; the grid is their search.
title: GIPT on the paper's design
data: {simulate: gipt}
design: {treat: d}
models:
  default:
    formula: y ~ gipt(x, loc=[l1, l2], bw=$bw)
    grid: {bw: [0.5, 0.75, 0.85, 1.5]}
  printed:
    formula: y ~ gipt(x, loc=[l1, l2], bw=$bw, form=printed, targets=25)
    grid: {bw: [0.75, 0.85]}
simulation:
  draws: 500
  scenarios: [{n: 300}, {n: 600}]
