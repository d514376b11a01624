//! `us hosts`

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use us_renter::HostKey;

use crate::context::Context;
use crate::failure::{Failure, Outcome};
use crate::hosts_file::{Listed, key_in_name};

/// Add, list and remove hosts
#[derive(clap::Subcommand)]
pub enum Hosts {
    /// Add a directory host in a folder, best on a disk of its own
    ///
    /// The host is a sub-folder named by its key. Hosts that are there already are taken back.
    Add {
        folder: PathBuf,
        /// Make the folder itself the host, under this key
        #[arg(long)]
        key: Option<HostKey>,
    },
    /// List the hosts, in the order in which uploads use them
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Take a host off the list. What it holds stays where it is
    Remove {
        /// Its key, the beginning of its key, or its folder
        host: String,
    },
}

impl Hosts {
    pub fn run(self, context: &Context) -> Outcome {
        match self {
            Self::Add { folder, key } => add(context, &folder, key),
            Self::List { json } => list(context, json),
            Self::Remove { host } => remove(context, host.trim()),
        }
    }
}

fn add(context: &Context, folder: &Path, key: Option<HostKey>) -> Outcome {
    let added = context.edit_hosts(|file| {
        fs::create_dir_all(folder).map_err(|error| Failure::at(folder, error))?;
        let mut hosts = match key.or_else(|| key_in_name(folder)) {
            Some(key) => vec![Listed { key, directory: folder.to_owned() }],
            None => Listed::in_folder(folder, 1)?,
        };
        let listed = file.hosts()?;
        hosts.retain(|host| listed.iter().all(|listed| listed.key != host.key));
        if hosts.is_empty() {
            return Err(Failure::at(folder, "this host is listed already"));
        }
        hosts.iter().try_for_each(|host| file.add(host))?;
        Ok(hosts)
    })?;
    added.iter().try_for_each(|host| context.console.print(host.key))
}

fn list(context: &Context, json: bool) -> Outcome {
    let hosts = context.listed()?;
    if json {
        let describe = |host: &Listed| {
            let (key, directory) = (host.key.to_string(), host.directory.to_string_lossy());
            json!({ "host_key": key, "kind": "directory", "directory": directory })
        };
        return context.console.print_json(&hosts.iter().map(describe).collect());
    }
    let row = |host: &Listed| {
        let note = if host.directory.is_dir() { "" } else { "missing" };
        [host.key.to_string(), format!("{:?}", host.directory), note.to_owned()]
    };
    context.console.print_table(&hosts.iter().map(row).collect::<Vec<_>>())
}

fn remove(context: &Context, name: &str) -> Outcome {
    let removed = context.edit_hosts(|file| {
        let mut hosts = file.hosts()?;
        let position = find(&hosts, name)?;
        file.remove(position);
        Ok(hosts.swap_remove(position))
    })?;
    context.console.say(format_args!("Removed {}. What it holds is still there.", removed.key));
    Ok(())
}

/// The position of the one host that `name` means.
pub fn find(hosts: &[Listed], name: &str) -> Outcome<usize> {
    let lower = name.to_ascii_lowercase();
    let digits = lower.strip_prefix("ed25519:").unwrap_or(&lower);
    let folder = fs::canonicalize(name).ok();
    let is_meant = |host: &Listed| {
        let real = fs::canonicalize(&host.directory).ok();
        let in_folder = real
            .zip(folder.as_deref())
            .is_some_and(|(real, folder)| real == folder || real.parent() == Some(folder));
        in_folder || (!digits.is_empty() && host.key.to_hex().starts_with(digits))
    };
    let found: Vec<usize> =
        (0..hosts.len()).filter(|&position| is_meant(&hosts[position])).collect();
    match found[..] {
        [position] => Ok(position),
        [] => {
            Err(Failure::Message(format!("no listed host matches {name:?}: see `us hosts list`")))
        }
        _ => Err(Failure::Message(format!(
            "{} hosts match {name:?}: give more of the key",
            found.len()
        ))),
    }
}
