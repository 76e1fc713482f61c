# Writes the files of test_r_data.py and test_value_labels.py into the working folder.
d <- read.csv("visits.csv", encoding = "UTF-8")
with_time <- function(time, name) {
  d$t <- time
  saveRDS(d, paste0("time-", name, ".rds"))
}

# Every data frame of three packages, each beside the values that R holds, in full precision.
dir.create("packages")
exact <- function(column) {
  if (is.factor(column) || is.character(column)) {
    return(as.character(column))
  }
  ifelse(is.na(column), NA, sprintf("%a", as.numeric(column)))
}
for (package in c("datasets", "nlme", "lme4")) {
  objects <- new.env()
  items <- unique(sub(".*[(](.*)[)]", "\\1", data(package = package)$results[, "Item"]))
  data(list = items, package = package, envir = objects)
  for (name in ls(objects)) {
    frame <- objects[[name]]
    if (is.data.frame(frame)) {
      path <- file.path("packages", paste(package, name, sep = "-"))
      saveRDS(frame, paste0(path, ".rds"))
      held <- data.frame(lapply(unclass(frame), exact), check.names = FALSE)
      write.csv(held, paste0(path, ".csv"), row.names = FALSE, na = "(missing)")
    }
  }
}

# A workspace with one of every kind of object.
model <- lm(y ~ age, d)
mixed <- nlme::lme(y ~ age, d, random = ~ 1 | id)
compiled <- compiler::cmpfun(function(x, ...) vapply(x, function(v, w = 2) -v^w, 0))
long <- str2lang(paste0("x", 1:1500, collapse = " + "))
odd <- list(
  as.raw(1:3), 1i, sum, `if`, asNamespace("stats"), as.environment("package:stats"), baseenv(),
  .BaseNamespaceEnv, new("externalptr"), expression(a, b), getClass("numeric"), formals(lm)
)
delayedAssign("later", stop("never run"))
for (i in 1:1200) assign(paste0("n", i), i)
kept <- c("model", "mixed", "compiled", "long", "odd", "later", paste0("n", 1:1200), "d")
suppressWarnings({
  save(list = kept, file = "workspace.RData", eval.promises = FALSE)
  save(list = kept, file = "workspace-text.RData", eval.promises = FALSE, ascii = TRUE)
  save(list = kept, file = "workspace-2.RData", eval.promises = FALSE, version = 2)
})
saveRDS(model, "model.rds")
saveRDS(nlme::groupedData(y ~ t | id, d), "grouped.rds")
saveRDS(structure(d, .internal.selfref = new("externalptr"), f = compiled), "attributes.rds")
saveRDS(setClass("Visits", contains = "data.frame")(d), "s4.rds")
saveRDS(list(about = "a trial", visits = d), "nested.rds")
saveRDS(as.list(d), "list.rds")
saveRDS(transform(d, site = iconv(site, "UTF-8", "latin1"), dose = I(dose)), "latin1.rds")
saveRDS(transform(d, dose = as.character(dose), t = sort(t)[rank(t, ties = "first")]), "lazy.rds")
writeBin(serialize(d, NULL, xdr = FALSE), "native.rds")
extra <- d
extra$fits <- as.list(d$y)
extra$z <- d$y + 1i
saveRDS(extra, "unreadable.rds")
saveRDS(transform(d, site = sub("Oslo", "NA", site)), "text-na.rds")

# R's classes for times. Those of other packages are built by their layout.
day <- as.Date("2024-01-05") + d$t
with_time(as.POSIXlt(day), "POSIXlt")
with_time(as.POSIXlt(as.POSIXct(day), tz = "America/New_York"), "zone")
with_time(strptime(paste(day, "09:00"), "%F %R", tz = "Asia/Tokyo"), "strptime")
with_time(structure(as.integer(day), class = c("IDate", "Date")), "IDate")
origin <- c(month = 1, day = 5, year = 2024)
with_time(structure(d$t, origin = origin, class = c("chron", "dates", "times")), "chron")
with_time(as.difftime(24 * d$t, units = "hours"), "difftime")
with_time(hms::hms(days = d$t), "hms")
with_time(setClass("Duration", contains = "numeric")(86400 * d$t), "Duration")
with_time(structure(2024 + d$t / 12, class = "yearmon"), "yearmon")

# The same labels and missing codes from each program.
coded <- transform(d, site = match(site, c("Oslo", "Bern", "Zürich")), age = pmin(age, 60))
sites <- c(Oslo = 1, Bern = 2, "Zürich" = 3)
coded$site <- haven::labelled(as.numeric(coded$site), sites)
coded$age <- haven::labelled(coded$age, c("60 or older" = 60))
stata <- coded
stata$y[2] <- stata$t[7] <- stata$dose[12] <- haven::tagged_na("a")
haven::write_dta(stata, "coded.dta")
stata$y[2] <- stata$t[7] <- stata$dose[12] <- NA_real_
haven::write_xpt(stata, "coded.xpt")
haven::write_sas(stata, "coded.sas7bdat")
coded$y <- haven::labelled_spss(replace(d$y, 2, -99), c(Refused = -99), na_values = -99)
coded$t <- haven::labelled_spss(replace(d$t, 7, 999), c(Unknown = 999), na_values = 999)
coded$dose <- haven::labelled_spss(replace(d$dose, 12, -8), na_range = c(-Inf, -1))
haven::write_sav(coded, "coded.sav")
haven::write_sav(coded, "coded.zsav", compress = "zsav")
saveRDS(coded, "coded.rds")
save(coded, file = "coded.RData")
dated <- transform(d, t = day)
haven::write_sav(dated, "time-spss.sav")
haven::write_xpt(dated, "time-sas.xpt", name = "dated")
haven::write_sav(transform(d, t = hms::hms(days = t)), "time-hours.sav")

# Curves as refund and fastFMM keep them.
wide <- d[d$t == 0, c("id", "age", "site")]
wide$y <- matrix(d$y, nrow(wide), byrow = TRUE, dimnames = list(NULL, paste0("y_", unique(d$t))))
wide$dose <- I(matrix(d$dose, nrow(wide), byrow = TRUE))
saveRDS(wide, "matrix.rds")
colnames(wide$y) <- NULL
rownames(wide) <- NULL
saveRDS(wide[-1], "matrix-bare.rds")
wide$visit <- c(1, 1, 1, 2, 2, 2)
wide$id <- c(1, 2, 3, 1, 2, 3)
wide$score <- c(NA, 1:5)
wide$other <- matrix(c(NA, 1:17), 6)
saveRDS(wide[names(wide) != "site"], "scans.rds")
