from filters.published.gigante import BeaconEkf

ESTIMATOR = BeaconEkf
