from filters.published.tumminello import CascadeEkf

ESTIMATOR = CascadeEkf
