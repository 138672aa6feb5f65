# "What if you had chosen otherwise?" One model for each combination of the grid, and a specification curve.
title: The incinerator, under other choices
data: {example: kielmc}
derive: {miles: dist / 5280}
design: {post: y81}
models:
  choices:
    formula: log(rprice) ~ rings(miles, $edge, 8) + $controls
    where: age <= $oldest
    grid:
      edge: [2, 2.5, 3, 3.5]
      controls: [null, age + I(age**2), age + log(area) + baths]
      oldest: [60, 200]
labels: {log(rprice): log price, choices: Other choices}
