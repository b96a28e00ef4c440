"""Files of values on a grid."""
