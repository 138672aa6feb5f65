"""Imputation (Borusyak, Jaravel and Spiess): fit the untreated rows, average y − ŷ on the rest."""

from didspec.stats.imputation.counts import impute_counts
from didspec.stats.imputation.fit import Imputation, impute
from didspec.stats.imputation.means import ImputedMeans

__all__ = ["Imputation", "ImputedMeans", "impute", "impute_counts"]
