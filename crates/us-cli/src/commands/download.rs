//! `us download`

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use us_renter::{DownloadOptions, Event, load_metafile};

use super::{Reporting, destination, is_standard_stream, name_of};
use crate::context::{Context, parse_size};
use crate::failure::{Failure, Outcome};

/// Get a file or a folder back from its hosts
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  us download photo.jpg.usa
  us download photos.usa restored
  us download film.mkv.usa - --offset 1GiB --length 4096 | xxd")]
pub struct Download {
    /// A metafile, or a folder of them
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// Where to write, or - for standard output [default: ./<name> without .usa]
    #[arg(value_name = "DEST")]
    target: Option<PathBuf>,
    /// The first byte wanted
    #[arg(long, value_name = "N", value_parser = parse_size)]
    offset: Option<u64>,
    /// The most bytes wanted
    #[arg(long, value_name = "N", value_parser = parse_size)]
    length: Option<u64>,
    /// Replace DEST if it exists
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    reporting: Reporting,
}

impl Download {
    pub fn run(mut self, context: &Context) -> Outcome {
        let name = name_of(&self.source).and_then(without_extension);
        let target = destination(&self.source, self.target.take(), name)?;
        let ranged = self.offset.is_some() || self.length.is_some();
        if self.source.is_dir() && (ranged || is_standard_stream(&target)) {
            return Err(Failure::Usage("a folder is downloaded whole, into a folder".into()));
        }
        if is_standard_stream(&target) {
            return self.stream(context, unbuffered_stdout());
        }
        if target.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            let device = File::options().write(true).open(&target);
            if self.force || !is_disk(&target) {
                return self.stream(context, device.map_err(|error| Failure::at(&target, error))?);
            }
        }
        let mut options =
            DownloadOptions::new().offset(self.offset.unwrap_or(0)).overwrite(self.force);
        if let Some(length) = self.length {
            options = options.length(length);
        }
        let report = context.renter()?.download_path(&self.source, &target, &options)?;
        self.reporting.conclude(context, "Downloaded", &target, &report)
    }

    fn stream(&self, context: &Context, sink: impl Write) -> Outcome {
        let stored = load_metafile(&self.source)?;
        let download = context.renter()?.download(stored)?;
        let mut download =
            download.range(self.offset.unwrap_or(0), self.length.unwrap_or(u64::MAX))?;
        context.console.show(Event::Expected(download.size()));
        download.copy_to(sink)?;
        Ok(())
    }
}

fn without_extension(name: OsString) -> Option<OsString> {
    let name = Path::new(&name);
    let stem = name.file_stem().filter(|stem| *stem != "." && *stem != ".." && *stem != "-")?;
    name.extension()?.eq_ignore_ascii_case("usa").then(|| stem.to_owned())
}

/// Unlike a pipe or a terminal, a disk has content that writing would replace.
fn is_disk(path: &Path) -> bool {
    #[cfg(unix)]
    return path
        .metadata()
        .is_ok_and(|found| std::os::unix::fs::FileTypeExt::is_block_device(&found.file_type()));
    #[cfg(not(unix))]
    return false;
}

/// Rust's own standard output searches every byte for a line's end.
fn unbuffered_stdout() -> Box<dyn Write> {
    #[cfg(unix)]
    if let Ok(descriptor) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
        return Box::new(File::from(descriptor));
    }
    Box::new(io::stdout())
}
