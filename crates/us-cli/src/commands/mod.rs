//! One file for each command: its arguments, and the library calls that they lead to.

mod compare;
mod convert;
mod download;
mod hosts;
mod inspect;
mod upload;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use us_renter::Report;

use crate::console::{count, size};
use crate::context::Context;
use crate::failure::{Failure, Outcome, advice};

#[derive(clap::Subcommand)]
pub enum Command {
    Upload(upload::Upload),
    Download(download::Download),
    Inspect(inspect::Inspect),
    Convert(convert::Convert),
    Compare(compare::Compare),
    #[command(subcommand)]
    Hosts(hosts::Hosts),
}

impl Command {
    pub fn run(self, context: &Context) -> Outcome {
        match self {
            Self::Upload(command) => command.run(context),
            Self::Download(command) => command.run(context),
            Self::Inspect(command) => command.run(context),
            Self::Convert(command) => command.run(context),
            Self::Compare(command) => command.run(context),
            Self::Hosts(command) => command.run(context),
        }
    }
}

fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// The last part of a path, also of `.` and `..`.
fn name_of(path: &Path) -> Option<OsString> {
    path.file_name()
        .map(Into::into)
        .or_else(|| path.canonicalize().ok()?.file_name().map(Into::into))
}

/// Where a transfer goes: `given`, or `name` in the current folder. As with `cp`, a single file
/// goes into a folder that is given.
fn destination(source: &Path, given: Option<PathBuf>, name: Option<OsString>) -> Outcome<PathBuf> {
    let no_name = || Failure::Usage(format!("no name follows from {source:?}: give one as DEST"));
    match given {
        Some(folder) if folder.is_dir() && !source.is_dir() => {
            Ok(folder.join(name.ok_or_else(no_name)?))
        }
        Some(path) => Ok(path),
        None => name.map(PathBuf::from).ok_or_else(no_name),
    }
}

/// Sums up a transfer, and fails if any file of it did.
fn conclude(context: &Context, verb: &str, target: &Path, report: &Report) -> Outcome {
    context.console.finish();
    let (files, bytes) = (count(report.files(), "file"), size(report.bytes()));
    context.console.say(format_args!("{verb} {files} of {bytes}: {target:?}"));
    let Some(first) = report.failures().first() else { return Ok(()) };
    let failed = count(report.failures().len() as u64, "file");
    Err(Failure::Message(
        format!("{failed} failed. {}", advice(first).unwrap_or_default()).trim_end().into(),
    ))
}
