//! See `README.md`.

#![cfg_attr(fuzzing, no_main)]

us_fuzz::target!(metafile_round_trip);
