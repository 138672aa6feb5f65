# didspec simulate specs/simulations/sites.yaml
# Sales in one block and year share a shock, which errors by site and Conley errors both allow for.
title: Staggered sites
data: {simulate: sites}
sites: {path: ../plants.csv, loc: [lat, lon], date: opened, distance_unit: mi}
derive:
  years_open: floor(event_time / 365)
where: second_dist > 0.4 and years_open >= -3 and years_open <= 1
design: {time: sale_date}
models:
  overall: y ~ rings(dist, 0.4, 1)
  by_year: y ~ rings(dist, 0.4, 1, event=years_open)
  conley:
    formula: y ~ rings(dist, 0.4, 1)
    inference:
      vcov: {conley: {loc: [lat, lon], cutoff: 0.2, distance_unit: mi}}
simulation: {draws: 1000}
