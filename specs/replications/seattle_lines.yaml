# The study of seattle.yaml, with distance to the track in place of the stations. It needs link_system.kml, from the
# same repository as the stations.
title: Light-rail lines and home prices in Seattle
data: seattle_sales.rda
sites:
  path: link_system.kml
  layer: Current Link Light Rail
  where: shape_type == "line"
  derive:
    opened: ifelse(Name == "U-Link Extension", date("2016-03-19"), date("2009-07-18"))
  id: Name
  date: opened
  data_loc: [latitude, longitude]
  distance_unit: mi
design: {time: sale_date}
formula: log(sale_price) ~ rings(dist, 0.25, 0.75) + log(tot_sf) + bldg_grade + use_type
labels: {log(sale_price): log price, log(tot_sf): log floor area}
