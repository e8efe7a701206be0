from filters.published.shinde import UkfFeedForward

ESTIMATOR = UkfFeedForward
