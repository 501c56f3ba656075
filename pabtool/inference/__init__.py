"""The mathematics that estimators share: pure functions on the rate grid."""
