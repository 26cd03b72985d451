"""Raw series as like batches on a grid."""
