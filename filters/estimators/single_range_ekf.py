from filters.published.single_range import SingleRangeEkf

ESTIMATOR = SingleRangeEkf
