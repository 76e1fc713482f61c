# The groupings of terms such as (1 | school), under names of our own.

# A factor for each grouping, at each visit.
factors <- function(data) by_label(data, \(grouping) factor(grouping$index))

# Whether each grouping's groups have curves, and not only levels.
have_curves <- function(data) vapply(by_label(data, \(grouping) grouping$curve), isTRUE, NA)

by_label <- function(data, of) {
  stats::setNames(lapply(data$groups, of), sprintf("g%d", seq_along(data$groups)))
}

# The clusters are often a grouping, whose term then gives them their random effect.
include_clusters <- function(data) {
  in_order <- function(index) match(index, unique(index))
  any(vapply(data$groups, \(one) identical(in_order(one$index), in_order(data$cluster)), NA))
}
