//! One file for each command: its arguments, and the library calls that they lead to.

mod audit;
mod compare;
mod contracts;
mod convert;
mod download;
mod gc;
mod hosts;
mod inspect;
mod repair;
mod serve;
mod store;
mod upload;
mod wallet;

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
    Audit(audit::Audit),
    Repair(repair::Repair),
    Gc(gc::Gc),
    Abandon(gc::Abandon),
    Store(store::Store),
    Serve(serve::Serve),
    #[command(subcommand)]
    Hosts(hosts::Hosts),
    #[command(subcommand)]
    Contracts(contracts::Contracts),
    #[command(subcommand)]
    Wallet(wallet::Wallet),
}

impl Command {
    pub fn run(self, context: &Context) -> Outcome {
        match self {
            Self::Upload(command) => command.run(context),
            Self::Download(command) => command.run(context),
            Self::Inspect(command) => command.run(context),
            Self::Convert(command) => command.run(context),
            Self::Compare(command) => command.run(context),
            Self::Audit(command) => command.run(context),
            Self::Repair(command) => command.run(context),
            Self::Gc(command) => command.run(context),
            Self::Abandon(command) => command.run(context),
            Self::Store(command) => command.run(context),
            Self::Serve(command) => command.run(context),
            Self::Hosts(command) => command.run(context),
            Self::Contracts(command) => command.run(context),
            Self::Wallet(command) => command.run(context),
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

/// How a command that moves files sums up.
#[derive(clap::Args)]
struct Reporting {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Reporting {
    /// Fails if any file did.
    fn conclude(&self, context: &Context, verb: &str, target: &Path, report: &Report) -> Outcome {
        context.console.finish();
        if self.json {
            let failures: Vec<String> = report.failures().iter().map(ToString::to_string).collect();
            let (path, files, bytes) = (target.to_string_lossy(), report.files(), report.bytes());
            context.console.print_json(&serde_json::json!({ "path": path, "files": files, "bytes": bytes, "failures": failures }))?;
        } else if report.files() > 0 {
            context.console.say(format_args!(
                "{verb} {} of {}: {target:?}",
                count(report.files(), "file"),
                size(report.bytes())
            ));
        } else {
            context.console.say(format_args!("{verb} no file: {target:?}"));
        }
        let Some(first) = report.failures().first() else { return Ok(()) };
        let failed = count(report.failures().len() as u64, "file");
        Err(Failure::Message(
            format!("{failed} failed. {}", advice(first).unwrap_or_default()).trim_end().into(),
        ))
    }
}
