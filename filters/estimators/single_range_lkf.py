from filters.published.single_range import SingleRangeLkf

ESTIMATOR = SingleRangeLkf
