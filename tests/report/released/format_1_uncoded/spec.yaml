# Release 0.3.0 wrote results.json from this spec. Its warnings have no codes.
data: shops.csv
derive: {after: year > 2002, early: arm == "early"}
design: {unit: shop, time: year, post: after}
inference: {reps: 0}   # bootstrap draws can differ between releases of NumPy
models:
  did:
    formula: y ~ did(d) | shop + year
    design: {cluster: state}
  rings: y ~ rings(dist, 0.4, 1, sensitivity=false)
  staggered:
    formula: y ~ staggered(d)
    inference: {reps: 999}
  fuzzy: y ~ fuzzy(take, group=early, time=after)
  bracket:
    formula: y ~ bracket(arm, treated="early", a="late", b="never", start=2003)
    where: year < 2004
  tilting: y ~ ipt(x, treat=early)
