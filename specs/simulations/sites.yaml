# didspec simulate specs/simulations/sites.yaml
# Sales in one block and year share a shock, which Conley errors allow for.
title: Staggered sites with Conley errors
data: {simulate: sites}
sites: {path: ../plants.csv, loc: [lat, lon], date: opened, distance_unit: mi}
derive:
  years_open: floor(event_time / 365)
where: second_dist > 1 and years_open >= -3 and years_open <= 1
design: {time: sale_date}
inference:
  vcov: {conley: {loc: [lat, lon], cutoff: 0.2, distance_unit: mi}}
models:
  pooled: y ~ rings(dist, 0.4, 1, sensitivity=false) | site^years_open
  by_year: y ~ rings(dist, 0.4, 1, event=years_open) | site^years_open
simulation: {draws: 1000}
