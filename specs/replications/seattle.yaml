# Home prices near Seattle's light-rail stations, from the raw files. Two stations opened while these homes were sold.
# Sales: King County Assessor, as data/seattle_sales.rda in the R package hpiR.
# Stations: sound-transit-lightrail in the GitHub repository tiernanmartin/datasets, saved here as link_stations.gpkg.
# Put both files beside this spec. It needs the extras geo and r.
title: Light rail and home prices in Seattle
data: seattle_sales.rda
sites:
  path: link_stations.gpkg
  where: PROJECT == "Current Link Light Rail"
  join: [{path: link_openings.csv, by: NAME}]
  id: NAME
  date: opened
  data_loc: [latitude, longitude]
  distance_unit: mi
derive:
  top: quantile(sale_price, 0.99, by=year(sale_date))
where: sale_price <= top
design: {time: sale_date}
models:
  by_site: log(sale_price) ~ rings(dist, 0.5, 1) + log(tot_sf) + bldg_grade + use_type
  pooled: log(sale_price) ~ rings(dist, 0.5, 1, method=pooled) + log(tot_sf) + bldg_grade + use_type | site^year(sale_date)
labels: {log(sale_price): log price, log(tot_sf): log floor area, by_site: By station, pooled: Pooled}
