version: 1
title: A stored run
data: {path: sales.csv, decimal: "."}
derive: {near: dist <= 0.4}
where: dist <= 1.1
design: {post: after}
inference: {level: 0.9, vcov: iid}
models:
  effect:
    formula: y ~ did(near * after) + near | $fixed
    grid: {fixed: [after, year^after]}
  absorbed: y ~ did(year) | year
labels: {y: price}
