//! `us upload`

use std::io;
use std::path::PathBuf;

use us_renter::{Format, Padding, UploadOptions};

use super::{Reporting, destination, is_standard_stream, name_of};
use crate::context::Context;
use crate::failure::{Failure, Outcome};

/// Store a file, a folder or standard input, and write the metafile that leads back to it
#[derive(clap::Args)]
#[command(after_help = "\
The metafile holds the key. Without it the file is lost, so keep a copy elsewhere.

Examples:
  us upload photo.jpg
  us upload -m 10 -n 30 photos backups/photos.usa
  tar c photos | us upload - photos.tar.usa")]
pub struct Upload {
    /// A file, a folder, or - for standard input
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// The metafile, or the folder of them [default: ./<name>.usa]
    #[arg(value_name = "DEST")]
    target: Option<PathBuf>,
    #[command(flatten)]
    storing: Storing,
    #[command(flatten)]
    reporting: Reporting,
}

/// How files are laid out on hosts.
#[derive(clap::Args)]
pub struct Layout {
    /// The hosts needed to read it back [default: half of N, rounded up]
    #[arg(short, long = "min-shards", value_name = "M", value_parser = clap::value_parser!(u16).range(1..=256))]
    m: Option<u16>,
    /// The hosts that get a shard. Any others are spares [default: all]
    #[arg(short, long = "total-shards", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    n: Option<u16>,
    /// Fill sectors up with random bytes, to hide from hosts how full they are
    #[arg(long)]
    random_padding: bool,
}

impl Layout {
    pub fn options(&self) -> UploadOptions {
        let mut options = UploadOptions::new().padding(if self.random_padding {
            Padding::Random
        } else {
            Padding::Zeros
        });
        if let Some(m) = self.m {
            options = options.min_shards(m.into());
        }
        if let Some(n) = self.n {
            options = options.total_shards(n.into());
        }
        options
    }
}

/// How a new metafile is made.
#[derive(clap::Args)]
pub struct Storing {
    #[command(flatten)]
    layout: Layout,
    /// The version of the metafile
    #[arg(long, value_name = "VERSION", default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=2))]
    format: u8,
    /// Replace DEST if it exists
    #[arg(short, long)]
    pub force: bool,
}

impl Storing {
    pub fn options(&self) -> UploadOptions {
        let format = if self.format == 1 { Format::Version1 } else { Format::Version2 };
        self.layout.options().format(format).overwrite(self.force)
    }

    /// Keeps a file's m-of-n, unless told otherwise or too few hosts are `listed` for it.
    pub fn options_like(&self, m: usize, n: usize, listed: usize) -> UploadOptions {
        let is_kept = self.layout.m.is_none() && self.layout.n.is_none() && n <= listed;
        if is_kept { self.options().min_shards(m).total_shards(n) } else { self.options() }
    }
}

impl Upload {
    pub fn run(self, context: &Context) -> Outcome {
        let piped = is_standard_stream(&self.source);
        let mut name = name_of(&self.source).filter(|_| !piped);
        name.iter_mut().for_each(|name| name.push(".usa"));
        let target = destination(&self.source, self.target, name)?;
        if is_standard_stream(&target) {
            return Err(Failure::Usage(
                "a metafile is saved to a file: give its name as DEST".into(),
            ));
        }
        let (renter, options) = (context.renter()?, self.storing.options());
        let report = if piped {
            renter.upload_stream(io::stdin().lock(), &target, &options)?
        } else {
            renter.upload_path(&self.source, &target, &options)?
        };
        self.reporting.conclude(context, "Stored", &target, &report)
    }
}
