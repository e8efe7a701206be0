from filters.published.shinde import UkfFeedback

ESTIMATOR = UkfFeedback
