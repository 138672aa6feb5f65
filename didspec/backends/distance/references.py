"""The papers behind rings and curve."""

BUTTS = (
    'Butts (2023), "Difference-in-Differences with Geocoded Microdata", Journal of Urban Economics.'
)
BINSCATTER = 'Cattaneo, Crump, Farrell and Feng (2024), "On Binscatter", American Economic Review.'
