data: ../format_1/sales.csv
derive: {block: floor(dist * 10)}
design: {time: year}
models:
  panel: y ~ did(after) | block + year
  few:
    formula: y ~ curve(dist, 1, bins=3, post=after)
    design: {cluster: year}
