"""Studies on unedited PGLib-OPF files, where every branch is a candidate."""
