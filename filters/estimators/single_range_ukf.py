from filters.published.single_range import SingleRangeUkf

ESTIMATOR = SingleRangeUkf
