# From coordinates to an event study. The sales and the six plants are simulated.
# Once a plant opens, log prices fall by 0.1 within 0.4 miles of it.
title: Plants that open at different dates
data: {simulate: sites}           # for your own file: data: sales.xlsx
sites:
  path: plants.csv
  loc: [lat, lon]
  id: plant
  date: opened
  distance_unit: mi
derive:
  years_open: floor(event_time / 365)
where: second_dist > 1 and years_open >= -4 and years_open <= 3     # no sale is within reach of two plants
design:
  time: sale_date
inference:
  vcov: {conley: {loc: [lat, lon], cutoff: 0.2, distance_unit: mi}}
models:
  # site^years_open compares sales only within a plant and a year.
  pooled: y ~ rings(dist, 0.4, 1) | site^years_open
  by_year: y ~ rings(dist, 0.4, 1, event=years_open, ref=-1) | site^years_open
labels: {y: log price, dist: distance in miles, years_open: years since opening}
