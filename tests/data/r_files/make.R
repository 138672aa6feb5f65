# Writes the files beside it, so that the tests need no R. Run it in this folder: Rscript make.R
suppressMessages({
  library(bit64); library(data.table); library(haven); library(sf); library(tibble); library(xts)
})

declared <- tibble(
  big = as.integer64(c("53033005301", "-250000", NA)),
  huge = as.integer64(c("9007199254740993", "9007199254740992", NA)),
  wave = labelled(c(1, 2, tagged_na("a")), c(after = 1, before = 2, refused = tagged_na("a"))),
  sex = labelled(c(1L, 2L, 1L), c(male = 1L, female = 2L)),
  income = labelled_spss(c(10, -9, 998), c(refused = -9), na_values = -9, na_range = c(990, Inf)),
  complete = labelled_spss(c(1, 2, 3), na_values = -9),
  answer = labelled_spss(c("a", "X", "b"), c(refused = "X"), na_values = "X"),
  series = ts(c(5, 6, 7), start = 2),
  month = as.yearmon(c("2010-02", "2010-07", NA)),
  quarter = as.yearqtr(c("2010 Q4", "2011 Q1", "2011 Q2")),
  day = as.Date(c("1969-12-31", "2020-02-29", NA)),
  iday = as.IDate(c("2020-01-01", NA, "2021-01-01")),
  tokyo = as.POSIXct(c("2020-01-01 00:00", "2020-07-01 08:30", NA), tz = "Asia/Tokyo"),
  berlin = .POSIXct(as.POSIXct(c("2020-01-01", "2020-07-01", NA), tz = "Europe/Berlin"), ""),
  evening = .POSIXct(c(8e4, 9e4, NA)),
  utc_days = .POSIXct(c(0, 86400, NA)),
  nowhere = .POSIXct(1:3, "Mars/Olympus"),
  days = as.difftime(c(1, 2, NA), units = "days"),
  hours = as.difftime(c(12, 36, NA), units = "hours"),
  grade = ordered(c("low", "high", NA), c("low", "mid", "high")),
  with_na = addNA(factor(c("b", NA, ""))),
  flag = c(TRUE, FALSE, NA),
  spelled = as.character(c(1e5, 0.1 + 0.2, NA)),
  wrapped = sort(c(3, 1, 2)),
  scaled = scale(1:3),
  pair = cbind(a = 1:3, b = 4:6),
  nested = tibble(x = 7:9),
  listed = list(1, 2:3, NULL),
  bytes = as.raw(1:3),
  complex = c(1i, 2, 3),
  latin = iconv(c("Café", "a?\\? b", NA), "UTF-8", "latin1"),
  unmarked = c("Caf\xe9", "a", "b")
)
declared$clock <- as.POSIXlt(c("2020-01-01 00:30", "2020-12-31 23:00", NA), tz = "Asia/Tokyo")
declared$overflowing <- declared$clock
declared$overflowing$mday <- declared$clock$mday + 31L
saveRDS(declared, "declared.rds")

plain <- data.frame(
  n = c(1L, NA, 3L), x = c(0.1, NA, -2e10), s = c("Café", "a?\\? b", NA),
  f = factor(c("b", "a", NA)), l = c(TRUE, NA, FALSE)
)
saveRDS(plain, "plain.rds")
saveRDS(plain, "plain_text.rds", ascii = TRUE)
saveRDS(plain, "plain_version_2.rds", version = 2, compress = "bzip2")
writeBin(serialize(plain, NULL, xdr = FALSE), "plain_native.rds")
saveRDS(data.table(odd = list(1, 2), v = c(1, 2), key = "v"), "data_table.rds")

saveRDS(list(
  monthly = ts(c(5, 6, 7), start = c(2010, 11), frequency = 12),
  quarterly = ts(cbind(a = 1:2, b = 3:4), start = c(2010, 4), frequency = 4),
  yearly = ts(1:2, start = 1999),
  undated = ts(1:2, frequency = 4),
  zoo = zoo(cbind(a = 1:2), as.Date(c("2020-01-31", "2020-03-01"))),
  xts_days = xts(cbind(a = 1:2), as.Date(c("2020-01-31", "2020-03-01"))),
  xts_times = xts(1:2, as.POSIXct(c("2020-01-01", "2020-07-01"), tz = "Asia/Tokyo")),
  xts_months = xts(1:2, as.yearmon(c("2010-12", "2011-01"))),
  matrix = cbind(a = 1:2, b = 3:4)
), "series.rds")

sales <- data.frame(k = 1:3, v = c(1, 2, 4))
model <- glm(v ~ k, poisson, sales)
compiled <- compiler::cmpfun(function(x) for (i in x) switch(i, a = 1, b = function(y) y + 1))
long_formula <- reformulate(paste0("x", rep(1, 1200)))
others <- list(
  as.raw(1:3), sapply, sum, baseenv(), asNamespace("stats"), new.env(), 1:1e9, getClass("NULL"),
  rlang::new_weakref(globalenv()), expression(a + b), data.table(a = 1)
)
trend <- ts(1:3)
save(model, compiled, long_formula, others, trend, sales, file = "workspace.RData", compress = "xz")

stations <- st_as_sf(data.frame(name = c("a", "b"), x = -122.33, y = c(47.6, 40)), coords = 2:3)
stations <- st_transform(st_set_crs(stations, 4326), 2285)
stations$centre <- st_sfc(st_point(c(1, 2)), st_point(c(3, 4)), crs = 4326)
shapes <- st_sf(id = 1:8, outline = st_as_sfc(c(
  "POINT (1 2)", "POINT EMPTY", "MULTIPOINT ((1 2), (3 4))", "LINESTRING (0 0, 1 2, 3 4)",
  "MULTILINESTRING ((0 0, 1 2), (3 4, 5 6))",
  "POLYGON ((0 0, 9 0, 9 9, 0 0), (5 1, 8 1, 8 4, 5 1))",
  "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((5 5, 6 5, 6 6, 5 5)))",
  "GEOMETRYCOLLECTION (POINT (1 2), LINESTRING (0 0, 1 2))"
)))
heights <- st_as_sfc("LINESTRING Z (0 1 7, 2 3 8)")
attr(heights, "crs") <- structure(list(epsg = 4326L, proj4string = "+proj=longlat"), class = "crs")
save(stations, shapes, heights, file = "sf.rda", compress = "xz")
