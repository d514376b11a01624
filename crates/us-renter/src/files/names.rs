//! How a file's name and its metafile's name follow from each other.

use std::path::{Path, PathBuf};

const EXTENSION: &str = "usa";

/// `a/b.txt` gives `a/b.txt.usa`.
pub(crate) fn metafile_name(file: &Path) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(".");
    name.push(EXTENSION);
    name.into()
}

/// The reverse, or `None` if that is not a metafile's name.
pub(crate) fn file_name(metafile: &Path) -> Option<PathBuf> {
    let stem = metafile.file_stem().filter(|stem| *stem != "." && *stem != "..")?;
    metafile.extension()?.eq_ignore_ascii_case(EXTENSION).then(|| metafile.with_file_name(stem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_round_trip_and_stay_in_their_folder() {
        for name in ["a", "d/..x", ".hidden", "x.usa", "...", "a.", "two\nlines"].map(Path::new) {
            assert_eq!(file_name(&metafile_name(name)).as_deref(), Some(name));
        }
        for name in [".usa", "..usa", "d/...usa", "a.txt"] {
            assert_eq!(file_name(Path::new(name)), None);
        }
    }
}
