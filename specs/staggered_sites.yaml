# From coordinates to an event study. The sales and the six plants are simulated.
# Once a plant opens, log prices fall by 0.1 within 0.4 miles of it.
title: Plants that open at different dates
data: {simulate: sites}           # for your own file: data: sales.xlsx
sites:                            # with several sites, each effect is estimated within a site and then averaged
  path: plants.csv
  loc: [lat, lon]
  id: plant
  date: opened
  distance_unit: mi
derive:
  years_open: max(-4, min(3, floor(event_time / 365)))
where: second_dist > 0.4          # no sale is affected by a second plant
design:
  time: sale_date
models:
  overall: y ~ rings(dist, 0.4, 1)
  by_year: y ~ rings(dist, 0.4, 1, event=years_open, ref=-1)
labels: {y: log price, dist: distance in miles, years_open: years since opening}
