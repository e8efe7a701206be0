from filters.published.ellingsen import InsGps9

ESTIMATOR = InsGps9
