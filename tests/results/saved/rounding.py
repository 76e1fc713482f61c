"""How nearly a stored example can give the numbers of the release that made it."""

# Up to 4de1d01 the smooth basis differed by this much from one processor to another.
ROUNDING = 1e-5
